"""The `.ppk2` files of Nordic's Power Profiler app: a ZIP of metadata and raw samples."""

import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torpor.energy.trace import BLOCK_SAMPLES, Block, Hints, Instrument, Pins, Trace
from torpor.errors import TorporError

PPK2 = Instrument("PPK2", resolution_a=0.2e-6, range_a=1.0)
_NEWEST_VERSION = 2
_LARGEST_METADATA_BYTES = 65_536
_SAMPLE = np.dtype([("current_ua", "<f4"), ("pins", ">u2")])
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (*_ZIP_FAULTS, ValueError) as error:
        raise TorporError(
            f"{path}: the archive is damaged ({str(error)[:80]!r}). Save or copy it again."
        ) from error


def _rate_hz(path: Path) -> float:
    with _archive(path) as archive:
        if not {"metadata.json", "session.raw"} <= set(archive.namelist()):
            raise TorporError(
                f"{path} is a ZIP archive but not a .ppk2 file. Unpack it, or export it as CSV."
            )
        with archive.open("metadata.json") as member:
            text = member.read(_LARGEST_METADATA_BYTES)
    try:
        metadata = json.loads(text)
        rate_hz = float(metadata["metadata"]["samplesPerSecond"])
        is_newer = metadata.get("formatVersion", _NEWEST_VERSION) > _NEWEST_VERSION
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        rate_hz, is_newer = 0.0, False
    if is_newer:
        raise TorporError(
            f"{path}: formatVersion is above {_NEWEST_VERSION}, the newest that Torpor knows. "
            "Export the recording as CSV."
        )
    if not 1e-3 <= rate_hz <= 1e9:
        raise TorporError(
            f"{path}: metadata.json gives no usable samplesPerSecond. Export the recording as CSV."
        )
    return rate_hz


def _high_pins(pairs: NDArray[np.uint16]) -> Pins:
    """Each input has two bits, of which the upper says that it was high."""
    pins = np.zeros(len(pairs), np.uint8)
    for bit in range(8):
        pins |= ((pairs >> (2 * bit + 1) & 1) << bit).astype(np.uint8)
    return pins


def open_ppk2(path: Path, hints: Hints) -> Trace:
    rate_hz = _rate_hz(path)

    def blocks() -> Iterator[Block]:
        count = 0
        with _archive(path) as archive, archive.open("session.raw") as member:
            while data := member.read(BLOCK_SAMPLES * _SAMPLE.itemsize):
                samples = np.frombuffer(data, _SAMPLE, len(data) // _SAMPLE.itemsize)
                with np.errstate(invalid="ignore"):
                    current_a = samples["current_ua"].astype(np.float64) * 1e-6
                yield Block(
                    np.arange(count, count + len(samples)) / rate_hz,
                    current_a,
                    pins=_high_pins(samples["pins"]) if hints.read_pins else None,
                )
                count += len(samples)

    return Trace(path, PPK2, blocks, marks_gaps=True)
