"""Joulescope's JLS version 2, through the vendor's `pyjls`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from torpor.energy.formats.cells import UNITS
from torpor.energy.trace import BLOCK_SAMPLES, Block, Floats, Instrument, Trace
from torpor.errors import TorporError

JLS_MAGIC = b"jlsfmt\r\n"


@contextmanager
def _reader(path: Path) -> Iterator[Any]:
    try:
        from pyjls import Reader
    except ModuleNotFoundError as error:
        raise TorporError(
            f"{path} is a JLS file, which needs pyjls: pip install 'torpor[jls]'"
        ) from error
    try:
        with Reader(str(path)) as reader:
            yield reader
    except RuntimeError as error:
        raise TorporError(f"{path}: the JLS file is damaged ({error}). Save it again.") from error


def _signals(reader: Any, quantity: str) -> list[Any]:
    return [
        signal
        for signal in reader.signals.values()
        if signal.name.lower() == quantity
        and signal.units.lower() in UNITS[quantity]
        and signal.sample_rate
    ]


def _check_length(path: Path) -> None:
    """pyjls tries to repair a file that is not whole: it writes to it, and can crash."""
    with path.open("rb") as file:
        stated = int.from_bytes(file.read(24)[16:], "little")  # zero until the file is closed
    if stated != path.stat().st_size:
        raise TorporError(
            f"{path}: the JLS file is cut short or was never closed. Copy it again, or have "
            "Joulescope's software repair a copy of it."
        )


def open_jls(path: Path) -> Trace:
    _check_length(path)
    with _reader(path) as reader:
        currents, voltages = _signals(reader, "current"), _signals(reader, "voltage")
    if len(currents) != 1:
        raise TorporError(
            f"{path} holds {len(currents)} signals named 'current' with a unit of current. "
            "Export it with exactly one."
        )
    current = currents[0]
    timing = (current.sample_rate, current.length)
    voltage = next(
        (other for other in voltages if (other.sample_rate, other.length) == timing), None
    )

    def blocks() -> Iterator[Block]:
        with _reader(path) as reader:

            def read(signal: Any, start: int, count: int) -> Floats:
                scale = UNITS[signal.name.lower()][signal.units.lower()]
                return np.asarray(reader.fsr(signal.signal_id, start, count), np.float64) * scale

            for start in range(0, current.length, BLOCK_SAMPLES):
                count = min(BLOCK_SAMPLES, current.length - start)
                yield Block(
                    np.arange(start, start + count) / float(current.sample_rate),
                    read(current, start, count),
                    None if voltage is None else read(voltage, start, count),
                )

    return Trace(path, Instrument("Joulescope JLS"), blocks, marks_gaps=True)
