"""The steps of a patch, as docs/reference/updates.md gives them."""

import struct
from io import BytesIO

import pytest

from torpor_node.update.patch import patched

OLD = bytes(range(250)) * 3


def step(added=b"", fresh=b"", jump=0):
    return struct.pack("<IIi", len(added), len(fresh), jump) + added + fresh


def pieces(patch, size):
    def read_old(offset, size):
        assert 0 <= offset <= len(OLD) - size
        return bytearray(OLD[offset : offset + size])

    return list(patched(BytesIO(patch).read, read_old, len(OLD), size))


@pytest.mark.parametrize(
    ("patch", "new"),
    [
        (step(bytes(750)), OLD),
        (step(b"\x05\xff\xff\0"), bytes([5, 0, 1, 3])),
        (step(fresh=OLD[::-1]), OLD[::-1]),
        (step(b"\0\0", b"ab", 10) + step(b"\0", jump=-6) + step(b"\0"), b"\0\x01ab\x0c\x07"),
        (step(jump=749) + step(b"\0"), b"\xf9"),
        (step(jump=-5) + step(fresh=b"a"), b"a"),  # it may stray while it reads nothing
    ],
    ids=range(6),
)
def test_steps_add_to_old_bytes_bring_new_ones_and_jump(patch, new):
    found = pieces(patch, len(new))
    assert b"".join(found) == new and max(map(len, found)) <= 256


@pytest.mark.parametrize(
    "patch",
    [
        step(fresh=b"abc"),
        step(fresh=b"a"),
        step(fresh=b"ab")[:-1],
        step(jump=-1) + step(b"\0\0"),
        step(jump=749) + step(b"\0\0"),
    ],
    ids=range(5),
)
def test_a_patch_that_overruns_either_program_or_ends_early_is_refused(patch):
    with pytest.raises(ValueError, match="patch"):
        pieces(patch, 2)


def test_a_step_that_is_too_long_gives_not_one_byte():
    with pytest.raises(ValueError, match="patch"):
        next(patched(BytesIO(step(fresh=b"abc")).read, None, 0, 2))


def test_empty_steps_still_give_the_caller_its_turn():
    assert len(pieces(step() * 9 + step(fresh=b"a"), 1)) >= 10
