import io

import pytest

from support.modules import load


class Flash:
    """Four blocks, of which a new file gets the third."""

    def __init__(self):
        self.blocks = [bytearray(4096) for _ in range(4)]
        self.stuck = False
        module = load("torpor_gateway.members.block_file", esp32={"Partition": lambda _: self})
        module.open = self.open
        self.file = module.BlockFile()

    def open(self, _, mode):
        file = io.BytesIO(self.blocks[2] if mode == "rb" else b"")
        if mode == "wb":
            file.close = lambda: self.blocks.__setitem__(2, bytearray(file.getvalue()))
        return file

    def ioctl(self, *_):
        return len(self.blocks)

    def readblocks(self, block, into, offset):
        into[:] = self.blocks[block][offset : offset + len(into)]

    def writeblocks(self, block, content, offset):
        if not self.stuck:
            self.blocks[block][offset : offset + len(content)] = content


def test_entries_go_straight_into_the_files_block_and_are_read_back():
    flash = Flash()
    flash.file.begin("/file", [b"head", b"body"], b"one")
    flash.file.append(b"two")
    assert flash.blocks[2] == b"headbodyoneonetwo".ljust(4096, b"\xff")
    assert flash.file.room_bytes == 4096 - 17
    flash.stuck = True
    with pytest.raises(OSError):
        flash.file.append(b"three")


def test_the_first_entry_is_in_the_file_from_the_moment_that_it_replaces_the_old_one():
    flash = Flash()
    flash.stuck = True  # as if the power went when the file was closed
    with pytest.raises(OSError):
        flash.file.begin("/file", [b"head"], b"one")
    assert flash.blocks[2].startswith(b"headone")


def test_a_copy_that_the_filesystem_has_given_up_is_not_mistaken_for_the_file():
    flash = Flash()
    flash.blocks[1][:4] = b"head"
    with pytest.raises(OSError):
        flash.file.begin("/file", [b"head"], b"one")
