"""Runs the guide's Python blocks through MyST-NB, and links public names to the reference.

The pages stay plain Markdown, so that they also read well in the repository.
"""

import ast
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.transforms import SphinxTransform

import skcopula

BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
FRONT = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python}\n---\n"
SETUP = """
```{code-cell} ipython3
:tags: [remove-cell]
%matplotlib inline
import matplotlib.axes, numpy, pandas, sklearn.base

numpy.set_printoptions(precision=3, suppress=True, threshold=30, edgeitems=3)
pandas.set_option("display.max_rows", 14, "display.min_rows", 6)
pandas.set_option("display.float_format", "{:,.3f}".format)
sklearn.set_config(display="text")


def show_array(array, printer, _):
    printer.text("" if array.dtype == object else repr(array))  # one of Axes is a figure


text = get_ipython().display_formatter.formatters["text/plain"]
text.for_type(numpy.ndarray, show_array)
for kind in (float, numpy.float64):
    text.for_type(kind, lambda x, printer, _: printer.text(f"{x:{',.0f' if x > 1e3 else '.4g'}}"))
for kind in (matplotlib.axes.Axes, sklearn.base.BaseEstimator):
    get_ipython().display_formatter.ipython_display_formatter.for_type(kind, lambda _: None)
from skcopula._runtime.kernel_cache import compilation_announced
compilation_announced.set()  # its line on stderr would fail the build
```
"""
PUBLIC = {
    name: f"{module.__name__}.{name}"
    for module in (*(getattr(skcopula, own) for own in skcopula.__all__), skcopula)
    for name in getattr(module, "__all__", ())
    if callable(getattr(module, name))
}


def as_cells(block):
    """End a cell after each bare expression, so that every result stands under its own code."""
    lines, cells, start = block[1].splitlines(), [], 0
    ends = [node.end_lineno for node in ast.parse(block[1]).body if isinstance(node, ast.Expr)]
    for end in sorted({*ends, len(lines)}):
        code, start = "\n".join(lines[start:end]).strip("\n"), end
        cells.append(f"```{{code-cell}} ipython3\n{code}\n```\n")
    return "\n".join(cells)


def as_notebook(app, docname, source):
    """Turn a page of the guide into a notebook."""
    if docname.startswith("guide/") and BLOCK.search(source[0]):
        title, _, body = BLOCK.sub(as_cells, source[0]).partition("\n")
        source[0] = FRONT + title + "\n" + SETUP + body


class LinkNames(SphinxTransform):
    """Link inline code that starts with a public class or function."""

    default_priority = 500

    def apply(self):
        """Wrap each in a reference, which Sphinx then resolves."""
        if self.env.docname.startswith("generated/"):
            return
        for literal in list(self.document.findall(nodes.literal)):
            found = re.match(r"(?:[a-z_]+\.)*(\w+)(?:$|\(|\.)", literal.astext())
            linked = isinstance(literal.parent, nodes.reference | addnodes.pending_xref)
            if found and found[1] in PUBLIC and not linked:
                target = {"refdomain": "py", "reftype": "obj", "reftarget": PUBLIC[found[1]]}
                literal.replace_self(addnodes.pending_xref("", literal.deepcopy(), **target))


def setup(app):
    """Register both."""
    app.connect("source-read", as_notebook)
    app.add_transform(LinkNames)
    return {"parallel_read_safe": True}
