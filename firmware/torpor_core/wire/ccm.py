"""AES-CCM (RFC 3610) with a four-byte tag, on the ECB and CBC modes that `cryptolib` has."""

from cryptolib import aes

from torpor_core.wire.sizes import TAG_BYTES

_ECB = 1
_CBC = 2
_NONCE_BYTES = 13


def _whole_blocks(data: bytes) -> bytes:
    return data + bytes(-len(data) % 16)


def _tag(key: bytes, nonce: bytes, header: bytes, plain: bytes) -> bytes:
    # 0x49: there is a header, the tag has four bytes and lengths have two.
    first = b"\x49" + nonce + bytes((0, len(plain), 0, len(header)))
    chained: bytes = aes(key, _CBC, bytes(16)).encrypt(
        _whole_blocks(first + header) + _whole_blocks(plain)
    )
    return chained[-16 : TAG_BYTES - 16]


def _mask(key: bytes, nonce: bytes, text_and_tag: bytes) -> bytes:
    """Counter mode: block 0 masks the tag and the blocks after it mask the text."""
    size = len(text_and_tag)
    counters = b""
    for block in range((size - TAG_BYTES + 31) >> 4):
        counters += b"\x01" + nonce + bytes((0, block))
    stream = aes(key, _ECB).encrypt(counters)
    stream = stream[16 : 16 + size - TAG_BYTES] + stream[:TAG_BYTES]
    masked = int.from_bytes(text_and_tag, "big") ^ int.from_bytes(stream, "big")
    return masked.to_bytes(size, "big")


def seal(key: bytes, nonce: bytes, header: bytes, plain: bytes) -> bytes:
    """The header in clear, the encrypted text and the tag. A short nonce is padded with zeros."""
    nonce += bytes(_NONCE_BYTES - len(nonce))
    return header + _mask(key, nonce, plain + _tag(key, nonce, header, plain))


def unseal(key: bytes, nonce: bytes, frame: bytes, header_bytes: int) -> "bytes | None":
    """The text, or None unless the frame is authentic."""
    if len(frame) < header_bytes + TAG_BYTES:
        return None
    nonce += bytes(_NONCE_BYTES - len(nonce))
    clear = _mask(key, nonce, frame[header_bytes:])
    plain = clear[:-TAG_BYTES]
    return plain if clear[-TAG_BYTES:] == _tag(key, nonce, frame[:header_bytes], plain) else None
