"""The two copies of a record in flash, when one or both are damaged or cannot be written."""

import zlib

import pytest

from torpor_core.storage import flash_store


def stored(version, content):
    record = bytes((version,)) + content
    return record + zlib.crc32(record).to_bytes(4, "little")


@pytest.fixture
def flash(tmp_path, monkeypatch):
    def open_in_folder(path, mode):
        return (tmp_path / path.removeprefix("/")).open(mode)

    monkeypatch.setattr(flash_store, "open", open_in_folder, raising=False)
    return tmp_path / "state_x.a", tmp_path / "state_x.b"


def test_both_copies_have_the_version_in_front_and_a_checksum_behind(flash):
    assert flash_store.write_record("x", 3, b"content") is True
    assert [copy.read_bytes() for copy in flash] == [stored(3, b"content")] * 2


@pytest.mark.parametrize(
    ("first", "second", "content"),
    [
        (stored(3, b"new"), stored(3, b"old"), b"new"),
        (stored(3, b""), stored(3, b"old"), b""),
        (None, stored(3, b"old"), b"old"),
        (b"", stored(3, b"old"), b"old"),
        (stored(3, b"new").replace(b"new", b"now"), stored(3, b"old"), b"old"),
        (stored(4, b"new"), stored(4, b"old"), None),
        (None, None, None),
    ],
)
def test_the_first_sound_copy_of_the_right_version_is_read(flash, first, second, content):
    for copy, record in zip(flash, (first, second), strict=True):
        if record is not None:
            copy.write_bytes(record)
    assert flash_store.read_record("x", 3) == content


def test_the_second_copy_is_left_alone_if_the_first_cannot_be_written(flash):
    flash[0].mkdir()
    flash[1].write_bytes(stored(3, b"old"))
    assert flash_store.write_record("x", 3, b"new") is False
    assert flash_store.read_record("x", 3) == b"old"


def test_the_first_copy_alone_counts_as_written(flash):
    flash[1].mkdir()
    assert flash_store.write_record("x", 3, b"new") is True
    assert flash_store.read_record("x", 3) == b"new"
