import tempfile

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
