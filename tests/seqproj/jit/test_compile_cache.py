"""Kernels are cached, and where that fails they still work."""

import errno

import numba
import pytest

from seqproj._jit import compile as compiling


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def comes_from_the_cache(x=21):
    """As in a new process."""
    dispatcher, _ = compiling._compiled(double, (x,))
    assert dispatcher(x) == 2 * x
    return bool(dispatcher.stats.cache_hits)


def test_each_signature_has_an_index_of_its_own(folder):
    assert [comes_from_the_cache(x) for x in (21, 0.5, 21, 0.5)] == [False, False, True, True]
    assert len(list(folder.rglob("*.nbi"))) == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, -9])
def test_a_file_that_was_cut_short_is_made_again(folder, suffix, length):
    comes_from_the_cache()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:length])
    assert [comes_from_the_cache() for _ in range(3)] == [False, False, True]


def test_a_cache_that_has_become_read_only_is_still_read(monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    comes_from_the_cache()
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert [comes_from_the_cache(), comes_from_the_cache(0.5)] == [True, False]


def test_a_full_disk_costs_only_the_cache(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, False]


def test_a_compile_is_announced_once_and_a_load_never(monkeypatch, capsys):
    monkeypatch.setenv("SEQPROJ_QUIET", "0")
    compiling._announce.cache_clear()
    comes_from_the_cache(), comes_from_the_cache(0.5)
    assert capsys.readouterr().err.count("compiling for this machine") == 1
    compiling._announce.cache_clear()
    comes_from_the_cache()
    assert capsys.readouterr().err == ""
