"""Lines on the serial link, in either direction (docs/reference/serial.md)."""

import json
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

LINE_MARK = b"TORPOR1 "
LONGEST_EVENT_BYTES = 1024
LONGEST_COMMAND_BYTES = 240


def encode_line(json_text: str) -> bytes:
    body = json_text.encode()
    return LINE_MARK + body + (" %08x\n" % crc32(body)).encode()


def decode_line(line: bytes) -> "dict[str, Any] | None":
    """The line's object, or None for boot noise and damaged lines."""
    start = line.rfind(LINE_MARK)
    if start < 0 or len(line) - start > LONGEST_EVENT_BYTES:
        return None
    rest = line[start + len(LINE_MARK) :].rstrip()
    body = rest[:-9]
    if rest[-9:] != (" %08x" % crc32(body)).encode():
        return None
    try:
        content = json.loads(body)
    except (ValueError, RuntimeError):  # RuntimeError: nested too deeply
        return None
    return content if isinstance(content, dict) else None
