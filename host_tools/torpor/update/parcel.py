"""From two programs to the signed parcel that turns one into the other on one node."""

import bz2
import hashlib
import io
import struct
import zlib
from functools import lru_cache

import bsdiff4
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from torpor.fleet.keys import Keys
from torpor.fleet.signing import sign
from torpor.image.program import program_digest
from torpor_core.wire.update_format import (
    BASE_BYTES,
    CIPHER_LABEL,
    HEADER_FORMAT,
    STEP_FORMAT,
    WINDOW_BITS,
)

_AES_BYTES = 16
_BSDIFF_HEADER = struct.Struct("<8xQQ8x")  # with the sizes of the first two streams
_BSDIFF_SIGN = 1 << 63


def make_steps(old: bytes, new: bytes) -> bytes:
    """bsdiff's three streams woven into one, so that a node reads it once from start to end."""
    patch = bsdiff4.diff(old, new)
    control_bytes, changes_bytes = _BSDIFF_HEADER.unpack_from(patch)
    streams = io.BytesIO(patch[_BSDIFF_HEADER.size :])
    control, changes, fresh = (
        bz2.decompress(streams.read(size)) for size in (control_bytes, changes_bytes, None)
    )
    steps = bytearray()
    for added_bytes, fresh_bytes, jump in struct.iter_unpack("<QQQ", control):
        jump = _BSDIFF_SIGN - jump if jump & _BSDIFF_SIGN else jump
        steps += struct.pack(STEP_FORMAT, added_bytes, fresh_bytes, jump)
        steps += changes[:added_bytes] + fresh[:fresh_bytes]
        changes, fresh = changes[added_bytes:], fresh[fresh_bytes:]
    return bytes(steps)


@lru_cache(maxsize=4)
def make_patch(old: bytes, new: bytes) -> bytes:
    return zlib.compress(make_steps(old, new), 9, -WINDOW_BITS)


def seal_parcel(
    keys: Keys, address: int, generation: int, old: bytes, new: bytes, patch: bytes
) -> bytes:
    """The patch is enciphered because it may hold the node's key, and rests in the database."""
    digest, base = program_digest(new), program_digest(old)[:BASE_BYTES]
    sender, released_key, own_key = keys.update_keys(address)
    version, secret = (2, own_key) if own_key in old else (1, released_key)
    header = struct.pack(HEADER_FORMAT, version, generation, len(new), digest, base)
    key = hashlib.sha256(secret + CIPHER_LABEL).digest()[:_AES_BYTES]
    chain = Cipher(algorithms.AES(key), modes.CBC(digest[:_AES_BYTES])).encryptor()
    stream = chain.update(bytes(len(patch) + _AES_BYTES))
    body = bytes(clear ^ mask for clear, mask in zip(patch, stream, strict=False))
    return header + sign(keys.signing_key, sender + header + body) + body
