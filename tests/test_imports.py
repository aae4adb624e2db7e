"""Imports point one way, packages keep their private parts, and importing is cheap."""

import ast
import graphlib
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
    {"margins", "rules"},
    {"_latent"},
    {"_joint"},
    {"covariance", "density"},
    {"impute", "regression", "synthesis"},
    {"media", "bundling", "geo", "clv"},
    {"inference", "metrics"},
    {"datasets", "plotting", "_storage"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
LATENT_LAYERS = ["boxes", "copulas", "estimation", "mixture"]
# The domains that others build on, and the parts that serve every domain.
FOUNDATIONS = {"margins", "rules", "density"}
SERVICES = {"metrics", "datasets", "plotting", "_storage"}
WRAP_A_DENSITY = {"impute", "regression", "synthesis"}  # they inherit from a class in density
ON_ARRAYS = {"kmeans_plusplus", "randomized_svd"}  # plain functions of scikit-learn's
# Documented by Python and Dask, and the two settings that scikit-learn has no public way to read.
NOT_OURS = {
    "_make",
    "_replace",
    "_getframe",
    "_fields",
    "_filename",
    *("_cache", "_rebuild", "_reduce"),
    *("_codegen", "_create_empty_module", "_get_module_for_linking", "_finalize_dynamic_globals"),
    "_meta",
    "_sklearn_output_config",
    "_metadata_request",
}
PARTS = sorted(RANK.keys() - {"exceptions"})


def nodes(part):
    for path in (PACKAGE / part).rglob("*.py"):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def imported(part):
    """The dotted name of everything that a part imports, also inside functions."""
    for path, node in nodes(part):
        home = ("skcopula", *path.relative_to(PACKAGE).parts[:-1])
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = home[: len(home) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*start, *module, alias.name] for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


@pytest.mark.parametrize("part", PARTS)
def test_direction(part):
    names = list(imported(part))
    others = {name[1] for name in names if name[0] == "skcopula"} - {part, "__version__"}
    assert names
    assert [other for other in others if RANK[other] >= RANK[part]] == []


@pytest.mark.parametrize("place", range(len(LATENT_LAYERS)), ids=LATENT_LAYERS)
def test_the_latent_engine_has_layers_and_sees_arrays_only(place):
    names = list(imported(f"_latent/{LATENT_LAYERS[place]}"))
    inner = {name[2] for name in names if name[:2] == ["skcopula", "_latent"]}
    assert LATENT_LAYERS[place] in inner
    assert inner <= set(LATENT_LAYERS[: place + 1])
    libraries = {name[0] for name in names if not {"exceptions", *ON_ARRAYS} & set(name)}
    assert not libraries & {"pandas", "narwhals", "sklearn"}


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_no_private_module_or_name_of_a_neighbour_is_imported(part):
    """What one module offers another has no underscore, though the module itself may."""
    foreign = [name for name in imported(part) if name[:2] != ["skcopula", part]]
    inside = {}
    for name in foreign:
        is_open = name[0] == "skcopula" and (part in SERVICES or name[1] in FOUNDATIONS)
        inside[".".join(name)] = name[-1:] if is_open else name[1 + (name[0] == "skcopula") :]
    assert [name for name, path in inside.items() if any(map(is_private, path))] == []


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_no_private_attribute_of_a_neighbour_is_used(part):
    """So every private attribute that a package reads or sets is one that its classes define."""
    used, defined = set(), set(NOT_OURS)
    for _, node in [*nodes(part), *(nodes("density") if part in WRAP_A_DENSITY else ())]:
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                defined.add(name)
            case ast.Attribute(_, name):
                used.add(name)
            case ast.Call(ast.Name("getattr" | "hasattr" | "setattr"), [_, ast.Constant(name), *_]):
                used.add(name)
            case ast.ClassDef(body=body):
                defined |= {own.name for own in body if isinstance(own, ast.FunctionDef)}
                statements = [own for own in body if isinstance(own, ast.Assign | ast.AnnAssign)]
                parts = [inner for own in statements for inner in ast.walk(own)]
                defined |= {inner.id for inner in parts if isinstance(inner, ast.Name)}
    assert set(filter(is_private, used)) - defined == set()


@pytest.mark.parametrize("name", [name for name in skcopula.__all__ if name[0].isupper()])
def test_an_estimator_has_at_most_two_levels_of_base_class(name):
    def levels(cls):
        own = [base for base in cls.__bases__ if base.__module__.startswith("skcopula")]
        return max((1 + levels(base) for base in own), default=0)

    assert levels(getattr(skcopula, name)) <= 2


def test_modules_import_each_other_in_no_cycle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        module = path.relative_to(PACKAGE).with_suffix("").parts
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = module[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
                graph[module] |= {source, *((*source, alias.name) for alias in node.names)}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 300


def test_every_part_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= RANK.keys()


@pytest.mark.slow
def test_importing_compiles_nothing_and_needs_no_extra():
    lines = [
        "import gc, sys, numba, skcopula",
        "kind = numba.core.dispatcher.Dispatcher",
        "kernels = [k for k in gc.get_objects() if type(k) in kind.__subclasses__()]",
        "assert len(kernels) > 20 and not any(k.signatures for k in kernels)",
        "assert not {'matplotlib', 'dask', 'polars'} & set(sys.modules)",
    ]
    subprocess.run([sys.executable, "-c", "; ".join(lines)], check=True)
