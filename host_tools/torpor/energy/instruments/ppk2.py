"""Nordic's Power Profiler Kit II."""

import numpy as np
from numpy.typing import NDArray

from torpor.energy.formats.ppk2 import PPK2
from torpor.energy.instruments.link import Arrival, Link, SerialInstrument, Unplugged
from torpor.energy.instruments.ppk2_stream import SAMPLE_RATE_HZ, Converter, LagWatch, WordAligner
from torpor.energy.trace import Block, Floats, Pins
from torpor.errors import TorporError

_START, _STOP, _SEND_CALIBRATION = b"\x06", b"\x07", b"\x19"
_AMPERE_METER, _SOURCE_METER = b"\x11\x01", b"\x11\x02"
_SET_MILLIVOLTS, _POWER_ON = b"\x0d", b"\x0c\x01"
_VOLTS = (0.8, 5.0)
_LARGEST_TRUE_A = 1.5  # the top range ends near 1 A

_Samples = tuple[NDArray[np.int64], Floats, Pins]  # numbers, currents and digital inputs


class Ppk2(SerialInstrument):
    instrument = PPK2
    usb_ids = ((0x1915, 0xC00A),)
    farewell = _STOP  # the node keeps its power

    def __init__(self, supply_v: float, is_source: bool, rate_hz: float = SAMPLE_RATE_HZ) -> None:
        super().__init__()
        if not _VOLTS[0] <= supply_v <= _VOLTS[1]:
            raise TorporError(
                f"a PPK2 works from {_VOLTS[0]} V to {_VOLTS[1]} V; check the voltage"
            )
        if not 1 <= rate_hz <= SAMPLE_RATE_HZ:
            raise TorporError("--rate: a PPK2 gives from 1 Hz to 100 kHz")
        self._supply_v = supply_v
        self._is_source = is_source
        self._averaged = round(SAMPLE_RATE_HZ / rate_hz)

    def start(self, link: Link) -> None:
        # Another program may have left it streaming.
        link.write(_STOP)
        link.collect(0.2)
        link.write(_SEND_CALIBRATION)
        calibration = link.await_text(b"END", timeout_s=2)
        if calibration is None or b"R0" not in calibration:
            raise Unplugged(
                f"{link.name} sends no PPK2 calibration; check --port, and that the cable is in "
                "the socket marked DATA/POWER"
            )
        millivolts = round(self._supply_v * 1000).to_bytes(2, "big")
        mode = _SOURCE_METER if self._is_source else _AMPERE_METER
        # The voltage comes first, so that the node never sees the one that was set before.
        for command in (_SET_MILLIVOLTS + millivolts, mode, _POWER_ON):
            link.write(command)
            link.collect(0.03)
        self.begin(calibration.decode("ascii", "replace"), link.now_s)
        link.write(_START)

    def begin(self, calibration: str, now_s: float) -> None:
        """Expect a new stream."""
        self._converter = Converter(calibration, self._supply_v)
        self._aligner = WordAligner()
        self._watch = LagWatch()
        self._start_s = now_s
        self._unseen = 0  # samples whose loss only the host's clock showed
        self._last_number = self._last_row = -1
        self._held: _Samples = (np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8))

    def decode(self, arrivals: list[Arrival]) -> Block | None:
        parts = [self._held, *filter(None, map(self._samples, arrivals))]
        numbers, current_a, pins = (np.concatenate(column) for column in zip(*parts, strict=True))
        rows = numbers // self._averaged
        if self._averaged > 1 and len(rows):
            whole = int(np.searchsorted(rows, rows[-1]))
            self._held = numbers[whole:], current_a[whole:], pins[whole:]
            rows, starts, sizes = np.unique(rows[:whole], return_index=True, return_counts=True)
            current_a = np.add.reduceat(current_a[:whole], starts) / sizes
            pins = np.bitwise_or.reduceat(pins[:whole], starts)
        if not len(rows):
            return None
        before = np.append(self._last_row, rows[:-1])
        gaps = np.flatnonzero(rows - before > 1)
        self._last_row = int(rows[-1])
        rows = np.insert(rows, gaps, before[gaps] + 1)
        return Block(
            self._start_s + rows * (self._averaged / SAMPLE_RATE_HZ),
            np.insert(current_a, gaps, np.nan),
            pins=np.insert(pins, gaps, 0),
        )

    def _samples(self, arrival: Arrival) -> _Samples | None:
        host_s, data = arrival
        numbers, words = self._aligner.feed(data)
        if not len(words):
            return None
        current_a = self._converter.amperes(words)
        sample_s = (int(numbers[-1]) + self._unseen) / SAMPLE_RATE_HZ
        self._unseen += round(self._watch.lost_s(host_s, sample_s) * SAMPLE_RATE_HZ)
        numbers += self._unseen
        true = np.abs(current_a) < _LARGEST_TRUE_A
        self.lost_samples += int(numbers[-1]) - self._last_number - int(true.sum())
        self._last_number = int(numbers[-1])
        return numbers[true], current_a[true], (words[true] >> 24).astype(np.uint8)
