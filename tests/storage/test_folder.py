import errno
from pathlib import Path

import pytest

from geoplan import InputError
from geoplan.storage.folder import LISTING, replacing
from tests.gridtown import contents


def save(folder, inputs=(), **files):
    with replacing(folder, inputs) as draft:
        for name, text in files.items():
            (draft / name).write_text(text)


@pytest.fixture
def earlier(tmp_path):
    save(tmp_path, a="old a", b="old b", c="old c")
    (tmp_path / "notes").write_text("mine")
    return tmp_path


def test_a_rerun_replaces_its_own_files_and_keeps_the_users(earlier):
    (earlier / "c").write_text("edited")
    save(earlier, a="new a")
    found = contents(earlier)
    assert found.pop(LISTING)
    assert found == {"a": b"new a", "c": b"edited", "notes": b"mine"}


def test_a_file_that_geoplan_did_not_write_is_never_replaced(earlier):
    before = contents(earlier)
    with pytest.raises(InputError, match="would overwrite notes"):
        save(earlier, a="new a", notes="theirs")
    assert contents(earlier) == before


def test_an_earlier_output_that_is_now_an_input_is_neither_replaced_nor_cleared_away(earlier):
    with pytest.raises(InputError, match="an input of this plan"):
        save(earlier, [earlier / "a"], a="new a")
    save(earlier, [earlier / "a"], b="new b")
    assert (earlier / "a").read_text() == "old a"


def test_a_listing_cannot_name_files_outside_its_folder(tmp_path):
    save(tmp_path, a="old a")
    (tmp_path / "inner").mkdir()
    listing = (tmp_path / LISTING).read_text().replace('"a"', '"../a"')
    (tmp_path / "inner" / LISTING).write_text(listing)
    save(tmp_path / "inner", b="new b")
    assert (tmp_path / "a").read_text() == "old a"


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_changes_nothing(earlier, failure):
    before = contents(earlier)
    for folder in (earlier, earlier / "new" / "deep"):
        with pytest.raises((InputError, KeyboardInterrupt)), replacing(folder, []) as draft:
            (draft / "a").write_text("half")
            raise failure
    assert contents(earlier) == before


@pytest.mark.parametrize("failing_move", range(7))
def test_a_failure_at_any_move_puts_everything_back(earlier, monkeypatch, failing_move):
    """As when a spreadsheet program on Windows holds one of the files open."""
    before, moves, move = contents(earlier), iter(range(100)), Path.replace

    def flaky(source, target):
        if next(moves) == failing_move:
            raise PermissionError(errno.EACCES, "The file is in use")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(InputError, match=r"in use.*Nothing in it was changed"):
        save(earlier, a="new a", d="new d")
    assert contents(earlier) == before


def test_a_name_that_no_folder_can_have_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="Could not save"):
        save(tmp_path / ("x" * 300), a="new a")


def test_a_file_in_place_of_the_folder_is_named(earlier):
    for folder in (earlier / "notes", earlier / "notes" / "deep"):
        with pytest.raises(InputError, match="notes is a file"):
            save(folder, a="new a")
