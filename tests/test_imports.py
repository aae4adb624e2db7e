"""Imports point one way, and importing the package is cheap."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import skcopula

PACKAGE = Path(skcopula.__file__).parent
# A part may import from earlier layers only.
LAYERS = [
    {"exceptions"},
    {"_runtime"},
    {"_numerics"},
    {"_reading"},
    {"_margins"},
    {"margins"},
    {"_latent"},
    {"_joint"},
    {"_customers", "_valuations"},
    {"covariance", "density"},
    {"media", "bundling", "geo", "clv"},
    {"metrics"},
    {"datasets", "plotting", "_storage"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}


def imported(path):
    """The dotted name of everything that a file imports, also inside functions."""
    home = ("skcopula", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = home[: len(home) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*start, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(RANK.keys() - {"exceptions"}))
def test_direction(part):
    names = [name for path in (PACKAGE / part).rglob("*.py") for name in imported(path)]
    others = {name[1] for name in names if name[0] == "skcopula"} - {part, "__version__"}
    assert names
    assert [other for other in others if RANK[other] >= RANK[part]] == []
    private = [n for n in names if n[0] in ("sklearn", "scipy") and any(s[0] == "_" for s in n)]
    assert private == []
    if part == "_latent":
        assert not {n[0] for n in names if "exceptions" not in n} & {
            "pandas",
            "narwhals",
            "sklearn",
        }


def test_every_part_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= RANK.keys()


def test_importing_compiles_nothing_and_needs_no_extra():
    lines = [
        "import gc, sys, numba, skcopula",
        "kind = numba.core.dispatcher.Dispatcher",
        "kernels = [k for k in gc.get_objects() if type(k) in kind.__subclasses__()]",
        "assert len(kernels) > 20 and not any(k.signatures for k in kernels)",
        "assert not {'matplotlib', 'dask', 'polars'} & set(sys.modules)",
    ]
    subprocess.run([sys.executable, "-c", "; ".join(lines)], check=True)
