"""Checks the parcel in the scratch blocks, and builds its program in the other slot.

Everything is streamed, so the size of a parcel makes no difference to the heap.
"""

from hashlib import sha256
from io import IOBase
from struct import unpack

from cryptolib import aes
from deflate import RAW, DeflateIO

from torpor_core.wire.update_format import (
    BAD_PATCH,
    BASE_BYTES,
    CIPHER_LABEL,
    HEADER_BYTES,
    HEADER_FORMAT,
    NOT_SIGNED,
    OTHER_BASE,
    PARCEL_VERSION,
    PATCH_AT,
    PUBLIC_EXPONENT,
    SIGNATURE_BYTES,
    WINDOW_BITS,
)
from torpor_node.boot.flash_map import BLOCK_BYTES, LARGEST_PROGRAM_BYTES, MARK_BYTES, SCRATCH_BLOCK
from torpor_node.boot.raw_flash import erase_raw, read_raw, write_raw
from torpor_node.boot.slots import other_slot, program_digest, program_size
from torpor_node.update.patch import patched

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from torpor_node.node import Node

_PIECE_BYTES = 512
_CBC = 2
# What PKCS #1 v1.5 puts before a SHA-256 (RFC 8017, section 9.2).
_SHA256_INFO = b"\0\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\0\x04\x20"


class Refused(Exception):
    """Its argument is one of update_format's reasons."""


class _ByteStream(IOBase):
    """For DeflateIO, which reads one byte at a time."""

    def __init__(self, content: "Iterator[int]") -> None:
        self._content = content

    def readinto(self, buffer: bytearray) -> int:
        for byte in self._content:
            buffer[0] = byte
            return 1
        return 0


def build_program(node: "Node", base_slot: int) -> "tuple[int, bytes]":
    """The size and SHA-256 that the other slot should now hold. OSError if the flash fails.

    If that slot is the running one, this is a rehearsal: it must hold them already.
    """
    state = node.state
    header = bytes(read_raw(SCRATCH_BLOCK, 0, HEADER_BYTES))
    version, generation, size, digest, base = unpack(HEADER_FORMAT, header)
    if not _is_signed(node, header) or generation != state.update_generation:
        raise Refused(NOT_SIGNED)
    state.signed_generation = generation
    if base != program_digest(base_slot)[:BASE_BYTES]:
        raise Refused(OTHER_BASE)
    if not (0 < version <= PARCEL_VERSION and 0 < size <= LARGEST_PROGRAM_BYTES):
        raise Refused(BAD_PATCH)
    patch = _deciphered(node, node.settings["update_keys"][version], digest)
    slot, at = other_slot(base_slot), MARK_BYTES
    for page in _pages(node, _patched_program(patch, base_slot, size)):
        if slot != state.slot:
            if at == MARK_BYTES or not at % BLOCK_BYTES:
                erase_raw(slot + at // BLOCK_BYTES)
        elif read_raw(slot, at, len(page)) != page:
            raise Refused(BAD_PATCH)
        write_raw(slot, at, page)  # flash takes the same bytes a second time
        at += len(page)
    return size, digest


def _patch_pieces(node: "Node") -> "Iterator[bytearray]":
    end = node.state.update_bytes
    for start in range(PATCH_AT, end, _PIECE_BYTES):
        yield read_raw(SCRATCH_BLOCK, start, min(end - start, _PIECE_BYTES))


def _is_signed(node: "Node", header: bytes) -> bool:
    """Compares the whole padded block: a parser of it is where forgeries get in."""
    digest = sha256(node.settings["update_keys"][0] + header)
    for piece in _patch_pieces(node):
        digest.update(piece)
    tail = _SHA256_INFO + digest.digest()
    padded = b"\x01" + b"\xff" * (SIGNATURE_BYTES - 2 - len(tail)) + tail
    signature = int.from_bytes(read_raw(SCRATCH_BLOCK, HEADER_BYTES, SIGNATURE_BYTES), "big")
    modulus = int.from_bytes(node.settings["owner_key"], "big")
    return pow(signature, PUBLIC_EXPONENT, modulus) == int.from_bytes(padded, "big")


def _deciphered(node: "Node", key: bytes, digest: bytes) -> "Iterator[int]":
    """Output feedback mode, which is CBC over zeros."""
    cipher = aes(sha256(key + CIPHER_LABEL).digest()[:16], _CBC, digest[:16])
    for piece in _patch_pieces(node):
        for byte, mask in zip(piece, cipher.encrypt(bytes(_PIECE_BYTES))):
            yield byte ^ mask


def _patched_program(patch: "Iterator[int]", base_slot: int, size: int) -> "Iterator[bytes]":
    inflated = DeflateIO(_ByteStream(patch), RAW, WINDOW_BITS)

    def read_patch(size: int) -> bytes:
        try:
            return bytes(inflated.read(size))
        except (OSError, EOFError):
            return b""

    def read_old(offset: int, size: int) -> bytearray:
        return read_raw(base_slot, MARK_BYTES + offset, size)

    try:
        yield from patched(read_patch, read_old, program_size(base_slot), size)
    except ValueError:
        raise Refused(BAD_PATCH)


def _pages(node: "Node", pieces: "Iterator[bytes]") -> "Iterator[bytes]":
    """Cut where the slot's pages end, which halves the operations and spans no block."""
    held, room = b"", _PIECE_BYTES - MARK_BYTES
    for piece in pieces:
        node.port.watchdog.feed()
        held += piece
        if len(held) >= room:
            yield held[:room]
            held, room = held[room:], _PIECE_BYTES
    if held:
        yield held
