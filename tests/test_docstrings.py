"""Docstrings stand in the source, where an editor finds them, and repeated passages agree."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest

import skcopula

PUBLIC = [getattr(skcopula, name) for name in skcopula.__all__ if name[0].isupper()]
ENTRY = re.compile(r"^(\w[\w, ]*) : (.*(?:\n {4}.*)*)", re.MULTILINE)
# Within a family, entries of one name say the same.
FAMILIES = [
    "GaussianCopulaDensity StudentCopulaDensity",
    "GaussianCopulaDensity CensoredCopulaGraphicalModel CensoredCopulaGraphicalModelCV",
    "CopulaClassifier CopulaRegressor",
    "JointClassifier JointRegressor",
    "ParetoNBDRegressor BGNBDRegressor MBGNBDRegressor",
]


def entries(cls):
    return dict(ENTRY.findall(inspect.getdoc(cls)))


def test_no_docstring_is_assembled():
    for path in Path(skcopula.__file__).parent.rglob("*.py"):
        if path.name != "kernel_cache.py":  # it reads one, to leave it out of a hash
            assert "__doc__" not in path.read_text("utf-8"), path


@pytest.mark.parametrize("cls", PUBLIC, ids=lambda cls: cls.__name__)
def test_the_source_describes_every_argument(cls):
    written = ast.get_docstring(ast.parse(inspect.getsource(cls)).body[0])
    described = {name for names, _ in ENTRY.findall(written) for name in names.split(", ")}
    assert set(inspect.signature(cls).parameters) <= described


@pytest.mark.parametrize("family", FAMILIES)
def test_repeated_passages_agree(family):
    wordings = defaultdict(list)
    for name in family.split():
        for entry, text in entries(getattr(skcopula, name)).items():
            wordings[entry].append(" ".join(text.split()))
    assert any(len(texts) > 1 for texts in wordings.values())
    differing = {entry for entry, texts in wordings.items() if len(set(texts)) > 1}
    assert differing == ({"margins"} if family.startswith("Joint") else set())


@pytest.mark.parametrize("cls", PUBLIC, ids=lambda cls: cls.__name__)
def test_every_estimator_has_neighbours_sources_and_an_example(cls):
    written = ast.get_docstring(ast.parse(inspect.getsource(cls)).body[0])
    sections = re.findall(r"^(.+)\n-{4,}$", written, re.MULTILINE)
    assert sections[-3:] == ["See Also", "References", "Examples"] or sections[-4:] == [
        "See Also",
        "Notes",
        "References",
        "Examples",
    ]
    assert ">>> " in written
