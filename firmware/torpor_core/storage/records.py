"""Stored bytes with a version in front and a checksum behind."""

from binascii import crc32
from struct import pack


def wrap_record(version: int, content: bytes) -> bytes:
    record = bytes((version,)) + content
    return record + pack("<I", crc32(record))


def unwrap_record(version: int, record: bytes) -> "bytes | None":
    """The content, or None if the record is empty, damaged or of another version."""
    content = record[1:-4]
    return content if wrap_record(version, content) == record else None
