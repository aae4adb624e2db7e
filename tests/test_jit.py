import ast
import gc
import importlib
import pkgutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import pytest

import skcopula
from skcopula._runtime import jit, kernel_cache

FILES = {
    "constants": "import numpy as np\nSCALE, TABLE = 2.0, np.array([1.0, 5.0])",
    "pairs": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: float\n    b: float",
    "callee": """
from constants import SCALE, TABLE
from skcopula._runtime import inner_kernel
@inner_kernel
def scaled(x):
    'Scale.'
    return SCALE * x + TABLE[1]
""",
    "caller": """
from callee import scaled
from skcopula._runtime import kernel
@kernel
def run(pair):
    'Run.'
    return scaled(pair.a)
""",
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "cache_folders", kernel_cache.cache_folders.__wrapped__)
    return tmp_path / "cache"


@pytest.fixture
def run(tmp_path, monkeypatch, cache):
    """Import the files afresh, after an edit. Gives the result, and whether the cache had it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        function = importlib.import_module("caller").run
        result = function(importlib.import_module("pairs").Pair(1.0, 10.0))
        return result, bool(function.stats.cache_hits)

    yield run
    for name in FILES:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("2.0,", "3.0,", (8.0, False)),
        ("5.0]", "6.0]", (8.0, False)),
        ("x + TABLE", "x - TABLE", (-3.0, False)),
        ("a: float\n    b", "b: float\n    a", (25.0, False)),
    ],
)
def test_an_entry_follows_all_that_was_compiled_in(run, old, new, expected):
    assert run() == (7.0, False)
    assert run(old, new) == expected


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("'Scale.'", "'Another docstring.'\n    # and a comment"),
        ("'Run.'", "'''Run.\n\n    On more lines.\n    '''"),
        ("from constants", "'A docstring for the module.'\n\nfrom constants"),
    ],
    ids=["callee", "kernel", "module"],
)
def test_editing_a_docstring_recompiles_no_kernel(run, old, new):
    assert any(old in text for text in FILES.values())
    assert [run(), run(old, new)] == [(7.0, False), (7.0, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda content: content[:-50], lambda content: content[:900] + content[901:]],
)
def test_a_damaged_entry_is_compiled_again(run, cache, damage):
    run()
    (entry,) = cache.rglob("*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(7.0, False), (7.0, True)]
    assert len(str(entry.relative_to(cache))) < 40  # Windows allows 260 in all


@pytest.mark.parametrize("most_bytes", [-1, 0])
def test_kernels_run_on_a_read_only_or_full_disk(run, cache, monkeypatch, most_bytes):
    write = Path.write_bytes

    def limited(path, content):
        if len(content) > most_bytes:
            raise OSError("No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", limited)
    assert [run(), run()] == [(7.0, False), (7.0, False)]
    assert [path for path in cache.rglob("*") if path.is_file()] == []


def test_numbas_locators_do_not_move_the_cache(run, cache, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "InTreeCacheLocator", raising=False)
    assert [run(), run("2.0,", "3.0,")] == [(7.0, False), (8.0, False)]
    assert len(list(cache.rglob("*.nbc"))) == 2


@pytest.mark.parametrize(
    "hook",
    [
        "numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.cpu.CPUTargetOptions",
    ],
)
def test_kernels_run_without_a_private_hook(run, monkeypatch, hook):
    monkeypatch.delattr(hook)
    assert [run()[0], run()[0]] == [7.0, 7.0]


def test_kernels_can_be_declared_without_the_dispatchers_hook(monkeypatch):
    monkeypatch.delattr("numba.core.dispatcher._DispatcherBase.get_call_template")
    assert jit._jit(lambda x: 2 * x, set(), {})(21) == 42


def test_inner_kernels_run_under_numbas_own_compiler(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "skcopula._runtime.inner_compiler", None)
    assert jit._inner_compiler() == {}
    assert run()[0] == 7.0


def all_fingerprints():
    modules = [info.name for info in pkgutil.walk_packages(skcopula.__path__, "skcopula.")]
    values = (value for name in modules for value in vars(importlib.import_module(name)).values())
    return sorted({kernel_cache.fingerprint(f) for f in values if hasattr(f, "py_func")})


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    code = "import test_jit; print(test_jit.all_fingerprints())"
    other = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    assert len(all_fingerprints()) > 100
    assert other.decode().strip() == str(all_fingerprints())


@pytest.mark.slow
def test_python_never_calls_an_inner_kernel():
    """It has no entry from Python, so that would crash."""
    root = Path(__file__).parents[1]
    files = [*root.glob("skcopula/**/*.py"), *root.glob("tests/**/*.py")]
    bodies = {file: ast.parse(file.read_text("utf-8")).body for file in files}

    def decorators(node):
        return " ".join(map(ast.unparse, getattr(node, "decorator_list", [])))

    inner = {
        (file.stem, node.name)
        for file, body in bodies.items()
        for node in body
        if decorators(node) == "inner_kernel"
    }
    assert len(inner) > 50
    for file, body in bodies.items():
        homes = {
            name.name: (node.module or "").rpartition(".")[2]
            for node in body
            if isinstance(node, ast.ImportFrom)
            for name in node.names
        }
        for node in (
            child for top in body if "kernel" not in decorators(top) for child in ast.walk(top)
        ):
            if isinstance(node, ast.Name):
                assert (homes.get(node.id, file.stem), node.id) not in inner, file
            elif isinstance(node, ast.Attribute):
                assert (ast.unparse(node.value), node.attr) not in inner, file


def test_constants_do_not_compile_a_kernel_again():
    add = jit.inner_kernel(lambda x, n: x + n)
    assert jit._jit(lambda x: add(x, 1) + add(x, 2), set(), {})(0.5) == 4
    assert len(add.signatures) == 1
    assert gc.isenabled()


@pytest.mark.parametrize("at_a_prompt", [True, False])
def test_a_wait_is_explained_once_and_only_to_a_person(run, monkeypatch, capsys, at_a_prompt):
    monkeypatch.setattr(kernel_cache, "compilation_announced", threading.Event())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if at_a_prompt:
        monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    run(), run("2.0,", "3.0,")
    assert capsys.readouterr().err.count("will not recur") == at_a_prompt
    kernel_cache.compilation_announced.clear()
    run()  # from the cache
    assert not capsys.readouterr().err


def never_called_after_precompile():
    """The kernels that Python calls, and that ``precompile`` does not."""
    skcopula.precompile()
    names = [info.name for info in pkgutil.walk_packages(skcopula.__path__, "skcopula.")]
    missed = set()
    for module in map(importlib.import_module, names):
        tree = ast.parse(Path(module.__file__).read_text("utf-8"))
        plain = [
            n
            for n in tree.body
            if "kernel" not in " ".join(map(ast.unparse, getattr(n, "decorator_list", [])))
        ]
        used = {n.id for top in plain for n in ast.walk(top) if isinstance(n, ast.Name)}
        missed |= {
            f"{module.__name__}.{name}"
            for name in used
            if getattr(getattr(module, name, None), "signatures", None) == []
        }
    return sorted(missed)


@pytest.mark.slow
def test_precompile_reaches_every_kernel():
    code = "import test_jit; print(test_jit.never_called_after_precompile())"
    missed = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    assert missed.decode().strip() == "[]"


def test_the_command_fails_if_nothing_can_be_kept(monkeypatch, capsys):
    command = importlib.import_module("skcopula.__main__")
    monkeypatch.setattr(command, "cache_folders", lambda: ([], None))
    monkeypatch.setattr(sys, "argv", ["skcopula", "precompile"])
    with pytest.raises(SystemExit, match="1"):
        command.main()
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
