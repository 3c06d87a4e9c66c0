"""Checks the parcel in the scratch blocks, and builds its program in the other slot."""

from hashlib import sha256
from io import BytesIO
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


def build_program(node: "Node") -> "tuple[int, bytes]":
    """The size and SHA-256 that the other slot should now hold. OSError if the flash fails."""
    state = node.state
    header = bytes(read_raw(SCRATCH_BLOCK, 0, HEADER_BYTES))
    version, generation, size, digest, base = unpack(HEADER_FORMAT, header)
    if not _is_signed(node, header) or generation != state.update_generation:
        raise Refused(NOT_SIGNED)
    state.signed_generation = generation
    if base != program_digest(state.slot)[:BASE_BYTES]:
        raise Refused(OTHER_BASE)
    if version != PARCEL_VERSION or not 0 < size <= LARGEST_PROGRAM_BYTES:
        raise Refused(BAD_PATCH)
    _write_slot(node, _deciphered(node, digest), size)
    return size, digest


def _patch_pieces(node: "Node") -> "Iterator[bytearray]":
    end = node.state.update_bytes
    for start in range(PATCH_AT, end, _PIECE_BYTES):
        yield read_raw(SCRATCH_BLOCK, start, min(end - start, _PIECE_BYTES))


def _is_signed(node: "Node", header: bytes) -> bool:
    """Compares the whole padded block: a parser of it is where forgeries get in."""
    digest = sha256(node.settings["sender"] + header)
    for piece in _patch_pieces(node):
        digest.update(piece)
    tail = _SHA256_INFO + digest.digest()
    padded = b"\x01" + b"\xff" * (SIGNATURE_BYTES - 2 - len(tail)) + tail
    signature = int.from_bytes(read_raw(SCRATCH_BLOCK, HEADER_BYTES, SIGNATURE_BYTES), "big")
    modulus = int.from_bytes(node.settings["owner_key"], "big")
    return pow(signature, PUBLIC_EXPONENT, modulus) == int.from_bytes(padded, "big")


def _deciphered(node: "Node", digest: bytes) -> BytesIO:
    """Output feedback mode, which is CBC over zeros."""
    cipher = aes(sha256(node.settings["key"] + CIPHER_LABEL).digest()[:16], _CBC, digest[:16])
    patch = BytesIO()
    for piece in _patch_pieces(node):
        stream = cipher.encrypt(bytes(_PIECE_BYTES))[: len(piece)]
        clear = int.from_bytes(piece, "big") ^ int.from_bytes(stream, "big")
        patch.write(clear.to_bytes(len(piece), "big"))
    patch.seek(0)
    return patch


def _write_slot(node: "Node", patch: BytesIO, size: int) -> None:
    running = node.state.slot
    slot, at = other_slot(running), MARK_BYTES
    for block in range((MARK_BYTES + size + BLOCK_BYTES - 1) // BLOCK_BYTES):
        node.port.watchdog.feed()
        erase_raw(slot + block)
    inflated = DeflateIO(patch, RAW, WINDOW_BITS)

    def read_patch(size: int) -> bytes:
        try:
            return bytes(inflated.read(size))
        except (OSError, EOFError):
            return b""

    def read_old(offset: int, size: int) -> bytearray:
        return read_raw(running, MARK_BYTES + offset, size)

    unwritten = b""
    try:
        for piece in patched(read_patch, read_old, program_size(running), size):
            node.port.watchdog.feed()
            unwritten += piece
            room = _PIECE_BYTES - at % _PIECE_BYTES  # whole pages take half as many operations
            if len(unwritten) >= room:
                write_raw(slot, at, unwritten[:room])
                at, unwritten = at + room, unwritten[room:]
    except ValueError:
        raise Refused(BAD_PATCH)
    if unwritten:
        write_raw(slot, at, unwritten)
