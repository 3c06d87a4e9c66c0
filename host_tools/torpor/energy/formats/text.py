"""Text files as a stream of whole lines, whatever their compression, encoding and line ends."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from torpor.errors import TorporError
from torpor.files.text import encoding_of

LONGEST_LINE_BYTES = 16_384
HEAD_LINES = 1000  # the header and the first samples must lie within these
CURE = "Export the trace as CSV, with one sample to a line."
CHUNK_BYTES = 1 << 20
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


class TextFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut_short = False  # the file ends inside compressed data, or inside a line
        self.needs_final_newline = False  # its writer ends every line, so an open one is cut

    def lines(self) -> Iterator[str]:
        for chunk in self.chunks():
            yield from map(decode_line, chunk.split(b"\n")[:-1])

    def head(self) -> list[str]:
        lines = list(islice(self.lines(), HEAD_LINES))
        if any(len(line) > LONGEST_LINE_BYTES for line in lines):
            raise self._line_too_long()
        return lines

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
            if index == 0 and (encoding := encoding_of(data)) != "utf-8":
                decoder = codecs.getincrementaldecoder(encoding)("replace")
            elif index == 0:
                data = data.removeprefix(codecs.BOM_UTF8)
            yield decoder.decode(data).encode() if decoder else data

    def _unpacked(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            if not file.peek(2).startswith(_GZIP_MAGIC):
                yield from iter(lambda: file.read(CHUNK_BYTES), b"")
                return
            data = bytearray()
            try:
                # read1 hands over all that precedes a cut, where read would drop it.
                with gzip.GzipFile(fileobj=file) as packed:
                    while piece := packed.read1(CHUNK_BYTES):
                        data += piece
                        if len(data) >= CHUNK_BYTES:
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
        problem = f"has a line of more than {LONGEST_LINE_BYTES} bytes"
        return TorporError(f"{self.path} {problem}. {CURE}")
