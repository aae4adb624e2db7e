import ast
import gc
import tempfile
from pathlib import Path

import numba

from skcopula._runtime import jit


def test_cache_key_follows_the_source_of_any_kernel(tmp_path):
    (tmp_path / "caller.py").write_text("@kernel\ndef f(): return g()")
    (tmp_path / "callee.py").write_text("@kernel\ndef g(): return 1")
    before = jit.source_digest([tmp_path])
    (tmp_path / "plain.py").write_text("x = 1")
    assert jit.source_digest([tmp_path]) == before
    (tmp_path / "callee.py").write_text("@kernel\ndef g(): return 2")
    assert jit.source_digest([tmp_path]) != before


def test_kernels_run_when_no_folder_is_writable(monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)
    double = jit.kernel(lambda x: 2 * x)
    assert double(21) == 42
    assert double.stats.cache_path is None


def test_numbas_own_setting_is_left_alone():
    before = numba.config.CACHE_DIR
    jit.kernel(lambda x: x)
    assert before == numba.config.CACHE_DIR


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
            own for top in body if "kernel" not in decorators(top) for own in ast.walk(top)
        ):
            if isinstance(node, ast.Name):
                assert (homes.get(node.id, file.stem), node.id) not in inner, file
            elif isinstance(node, ast.Attribute):
                assert (ast.unparse(node.value), node.attr) not in inner, file


def test_constants_do_not_compile_a_kernel_again():
    add = jit.inner_kernel(lambda x, n: x + n)
    assert jit._jit(lambda x: add(x, 1) + add(x, 2))(0.5) == 4
    assert len(add.signatures) == 1
    assert gc.isenabled()
