import errno
import os

import pytest

from gyrelab.base.errors import GyrelabError
from gyrelab.base.files import write_atomically


def test_a_new_file_has_ordinary_permissions_and_leaves_nothing_beside_it(tmp_path):
    (tmp_path / "plain").write_bytes(b"")
    path = tmp_path / "new" / "file"
    write_atomically(path, b"data")
    assert path.read_bytes() == b"data"
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert list(path.parent.iterdir()) == [path]


def test_replacing_keeps_permissions_and_links(tmp_path):
    path, link = tmp_path / "file", tmp_path / "link"
    path.write_bytes(b"old")
    path.chmod(0o640)
    link.symlink_to(path)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o640)


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "file"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GyrelabError, match=r"cannot write .*file: No space left"):
        write_atomically(path, b"new")
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_in_place_of_the_folder_is_named_as_the_cause(tmp_path):
    (tmp_path / "taken").write_bytes(b"")
    with pytest.raises(GyrelabError, match="a file stands where its folder should be"):
        write_atomically(tmp_path / "taken" / "file", b"")
