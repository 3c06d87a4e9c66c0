"""Encryption and authentication of the link over Wi-Fi, for both ends (docs/reference/wifi.md).

Each end sends a fresh number, and each direction has a key that depends on both. The bytes then
travel in numbered records, encrypted in counter mode and followed by a tag. All of it is built
on SHA-256, because a collector on a 32-bit Raspberry Pi has no AES library. No I/O.
"""

from hashlib import sha256

from torpor_core.wire.keying import KEY_BYTES, derive, network_id

HELLO_MARK = b"TORPOR\x00\x01"  # the last byte is the version
LINK_FRESH_BYTES = 16
HELLO_BYTES = len(HELLO_MARK) + 4 + LINK_FRESH_BYTES
LONGEST_TEXT_BYTES = 128
EMPTY_RECORD_BYTES = 1 + KEY_BYTES  # the length and the tag
LONGEST_RECORD_BYTES = EMPTY_RECORD_BYTES + LONGEST_TEXT_BYTES
TO_COLLECTOR = b"C"
TO_GATEWAY = b"G"

KEEPALIVE_MS = 10_000  # after so long with nothing to send, each end sends an empty record
SILENCE_MS = 35_000  # after so long with no record, each end hangs up

_DIGEST_BYTES = 32


def hello_start(gateway_key: bytes) -> bytes:
    """A fresh number follows. The collector knows by it which gateway calls."""
    return HELLO_MARK + network_id(gateway_key)


class Direction:
    """`greetings` is the gateway's hello and then the collector's fresh number."""

    def __init__(self, gateway_key: bytes, greetings: bytes, towards: bytes) -> None:
        self._key = derive(gateway_key, b"W", towards + greetings)
        self._records = 0

    def _masked(self, text: bytes) -> bytes:
        start, size = self._key + b"M" + self._records.to_bytes(8, "big"), len(text)
        stream = b""
        for block in range((size + _DIGEST_BYTES - 1) // _DIGEST_BYTES):
            stream += sha256(start + bytes((block,))).digest()
        masked = int.from_bytes(text, "big") ^ int.from_bytes(stream[:size], "big")
        return masked.to_bytes(size, "big")

    def _tag(self, content: bytes) -> bytes:
        return derive(self._key, b"T", self._records.to_bytes(8, "big") + content)

    def seal(self, text: bytes) -> bytes:
        """At most LONGEST_TEXT_BYTES."""
        content = bytes((len(text),)) + self._masked(text)
        record = content + self._tag(content)
        self._records += 1
        return record

    def unseal(self, received: bytes) -> "bytes | None":
        """The text of the first record, or None until it is whole.

        ValueError if it is not the next one from the other end. Hang up then: as no key meets a
        second wrong tag, the time that the comparison takes tells nothing.
        """
        if received and received[0] > LONGEST_TEXT_BYTES:
            raise ValueError("forged")
        if not received or len(received) < EMPTY_RECORD_BYTES + received[0]:
            return None
        end = 1 + received[0]
        if received[end : end + KEY_BYTES] != self._tag(received[:end]):
            raise ValueError("forged")
        text = self._masked(received[1:end])
        self._records += 1
        return text
