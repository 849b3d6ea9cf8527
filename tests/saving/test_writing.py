"""Where the file goes, and what a failure leaves."""

import errno
import os
import stat

import numpy as np
import pytest

from stops import load
from tests.stored.write_solutions import path_of

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


@pytest.fixture(scope="module")
def u():
    return load(path_of("steady"))


def test_the_path_is_used_as_given(u, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ["plain", "run.1.npz", "new/folder/u", "x" * 250]:
        assert u.save(name).as_posix() == name
        assert load(name).t == 7
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("step", [(np, "savez"), (os, "fsync"), (os, "replace")])
def test_a_failure_leaves_the_earlier_file_and_no_litter(u, step, error, tmp_path, monkeypatch):
    def fail(*arguments, **arrays):
        raise error

    earlier = tmp_path / "u"
    earlier.write_bytes(b"earlier")
    monkeypatch.setattr(*step, fail)
    for path in (earlier, tmp_path / "new" / "folder" / "u"):
        with pytest.raises(type(error)):
            u.save(path)
    assert list(tmp_path.iterdir()) == [earlier] and earlier.read_bytes() == b"earlier"


@posix
def test_modes_and_links_stay(u, tmp_path):
    (tmp_path / "ordinary").touch()
    path = u.save(tmp_path / "u")
    assert path.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
    path.write_bytes(b"earlier")
    path.chmod(0o640)
    link = tmp_path / "link"
    link.symlink_to("u")
    assert u.save(link) == link and link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 and load(path).t == 7


@posix
def test_only_a_writable_file_is_replaced(u, tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="no ordinary file"):
        u.save(tmp_path / "pipe")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        u.save(tmp_path)
    path = u.save(tmp_path / "u")
    with pytest.raises(OSError, match="u/below"):
        u.save(path / "below")
    monkeypatch.setattr(os, "access", lambda *arguments: False)  # root may write any file
    with pytest.raises(PermissionError, match="read-only"):
        u.save(path)
