"""Every example, and every Python block of the README and the docs, runs as printed."""

import inspect
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

import skcopula

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")  # or pandas would draw the next page's plot on this one's axes


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page_runs(page):
    names = {}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, str(page), "exec"), names)
    assert len(names) > 1


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs/api.rst").read_text("utf-8").split())
    parts = [getattr(skcopula, name) for name in skcopula.__all__]
    for part in [skcopula, *filter(inspect.ismodule, parts)]:
        names = getattr(part, "__all__", [])
        assert {name for name in names if not inspect.ismodule(getattr(part, name))} <= listed


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example_runs(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b", printed, re.IGNORECASE)
    if example.stem == "quickstart":
        scores = dict(re.findall(r"(independence|auto) +(\S+)", printed))
        assert float(scores["auto"]) > float(scores["independence"])
