"""No fault in the cache of compiled kernels stops the library."""

import errno

import numba
import pytest

from seqproj._kernels import disk
from seqproj._kernels.compile import entry


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def comes_from_the_cache(x=21):
    """As in a new process."""
    function = entry(double)
    assert function(x) == 2 * x
    return bool(function.stats.cache_hits)


def flipped(whole):
    middle = len(whole) // 2
    return whole[:middle] + bytes(byte ^ 0x55 for byte in whole[middle : middle + 8]) + whole[middle + 8 :]


@pytest.mark.parametrize("spoil", [lambda _: b"", lambda whole: whole[:-9], flipped], ids=["empty", "cut", "flipped"])
def test_a_damaged_file_is_compiled_again_and_mended(folder, spoil):
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(spoil(path.read_bytes()))
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]


def test_a_full_disk_costs_only_the_cache(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, False]


def test_each_signature_has_a_file_of_its_own(folder):
    assert [comes_from_the_cache(x) for x in (1, 1.5, 1, 1.5)] == [False, False, True, True]
    assert len(list(folder.rglob("*.nbc"))) == 2


def test_a_cache_that_has_become_read_only_is_still_read(monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    assert not comes_from_the_cache()
    monkeypatch.setattr("tempfile.TemporaryFile", read_only)  # permissions do not stop root
    assert disk.writable_folder() is None
    assert comes_from_the_cache()


@pytest.mark.parametrize(("quiet", "n_lines"), [("", 1), ("1", 0)])
def test_one_line_says_that_a_compile_is_under_way(monkeypatch, capsys, quiet, n_lines):
    monkeypatch.setenv("SEQPROJ_QUIET", quiet)
    disk._announce.cache_clear()
    comes_from_the_cache(1), comes_from_the_cache(1.5)
    assert capsys.readouterr().err.count("seqproj: compiling") == n_lines
    disk._announce.cache_clear()
    assert comes_from_the_cache(1)
    assert capsys.readouterr().err == ""
