"""Text files as a stream of whole lines, whatever their compression, encoding and line ends."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from torpor.errors import TorporError

LONGEST_LINE_BYTES = 16_384
HEAD_LINES = 1000  # the header and the first samples must lie within these
_CHUNK_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"


def decode_line(line: bytes) -> str:
    """UTF-8 or, failing that, the Windows code page; both micro signs become `u`."""
    if line.isascii():
        return line.decode()
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text.replace("\ufeff", ""))
    return text.replace("\u03bc", "u").replace("\u039c", "u").replace("−", "-")


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1:8:2]), ("utf-16-be", start[0:8:2])):
        if high_bytes == bytes(4) and any(start[:8]):
            return encoding
    return None


class TextFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut_short = False  # the file ends inside compressed data, or inside a line
        self.needs_final_newline = False  # its writer ends every line, so an open one is cut

    def head(self) -> list[str]:
        lines: list[bytes] = []
        for chunk in self.chunks():
            lines += chunk.split(b"\n", HEAD_LINES)[:-1]
            if len(lines) >= HEAD_LINES:
                break
        del lines[HEAD_LINES:]
        if any(len(line) > LONGEST_LINE_BYTES for line in lines):
            raise self._line_too_long()
        return [decode_line(line) for line in lines]

    def chunks(self) -> Iterator[bytes]:
        """Runs of lines that each end in LF, in an encoding that agrees with ASCII."""
        rest = b""
        for data in self._narrowed():
            data = rest + data
            # A CR at the very end may be the first half of a CRLF.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            lines, rest = data[:end], data[end:]
            if len(rest) > LONGEST_LINE_BYTES:
                raise self._line_too_long()
            if b"\r" in lines:
                lines = lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if lines:
                yield lines
        if rest and self.needs_final_newline:
            self.cut_short = True
        if rest and not self.cut_short:
            yield rest.rstrip(b"\r") + b"\n"

    def _narrowed(self) -> Iterator[bytes]:
        decoder = None
        for index, data in enumerate(self._unpacked()):
            if index == 0 and (encoding := _wide_encoding(data)):
                decoder = codecs.getincrementaldecoder(encoding)("replace")
            elif index == 0:
                data = data.removeprefix(codecs.BOM_UTF8)
            yield decoder.decode(data).encode() if decoder else data

    def _unpacked(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            if not file.peek(2).startswith(_GZIP_MAGIC):
                yield from iter(lambda: file.read(_CHUNK_BYTES), b"")
                return
            data = bytearray()
            try:
                # read1 hands over all that precedes a cut, where read would drop it.
                with gzip.GzipFile(fileobj=file) as packed:
                    while piece := packed.read1(_CHUNK_BYTES):
                        data += piece
                        if len(data) >= _CHUNK_BYTES:
                            yield bytes(data)
                            data.clear()
            except EOFError:
                self.cut_short = True
            except (gzip.BadGzipFile, zlib.error) as error:
                # A cut that leaves one byte of a member's signature reads as a bad signature.
                if not str(error).endswith(f"({_GZIP_MAGIC[:1]!r})"):
                    raise TorporError(
                        f"{self.path}: the gzip data is damaged ({error}). Copy the file again."
                    ) from error
                self.cut_short = True
            yield bytes(data)

    def _line_too_long(self) -> TorporError:
        return TorporError(
            f"{self.path} has a line of more than {LONGEST_LINE_BYTES} bytes, so it is not a "
            "table of samples. Export the trace as CSV, with one sample to a line."
        )
