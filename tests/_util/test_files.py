import os
import stat
import tempfile
from pathlib import Path

import platformdirs
import pytest

from geoplan import InputError
from geoplan._util.files import cache_folder, written_whole
from geoplan.storage.folder import check_folder, replacing


def test_drafts_are_not_made_in_an_owner_only_folder(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    (tmp_path / "ordinary").mkdir()
    usual = stat.S_IMODE((tmp_path / "ordinary").stat().st_mode)
    with written_whole(tmp_path / "roads.gpkg") as file, replacing(tmp_path / "out", []) as folder:
        file.touch()
        for made_in in (file.parent, folder, folder.parent):
            assert stat.S_IMODE(made_in.stat().st_mode) == usual


def test_a_folder_that_only_seems_writable_is_tried_once(tmp_path, monkeypatch):
    """As on Windows, where ``os.access`` says yes and making a folder is then refused."""
    tries, mkdir = [], os.mkdir

    def refusing(path, *arguments):
        if Path(path).parent != tmp_path:
            return mkdir(path, *arguments)
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refusing)
    with pytest.raises(InputError, match="no permission to write"):
        check_folder(tmp_path / "out", [], [])
    with pytest.raises(PermissionError), written_whole(tmp_path / "roads.gpkg"):
        pass
    assert len(tries) == 2


@pytest.mark.parametrize("home", ["~/.cache/geoplan", "{tmp}/a-file/geoplan"])
def test_without_a_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch, home):
    (tmp_path / "a-file").touch()
    monkeypatch.setattr(platformdirs, "user_cache_dir", lambda _: home.format(tmp=tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    spare = cache_folder()
    assert spare.parent == tmp_path
    assert cache_folder() == spare
    spare.chmod(0o777)
    with pytest.raises(PermissionError):
        cache_folder()
