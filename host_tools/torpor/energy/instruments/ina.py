"""An INA219, INA226 or INA228 on a second MicroPython board, which runs Torpor's logger."""

import ast
import re
import time
from binascii import crc32
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from torpor.energy.instruments.link import Arrival, LineSplitter, Link, SerialInstrument, Unplugged
from torpor.energy.trace import Block, Instrument
from torpor.errors import TorporError
from torpor.files.units import quoted

_PERIOD_S = 0.005
_LINE = re.compile(rb"(INA1 ([0-9a-f]{1,12}) ([0-9a-f]{1,6}) ([0-9a-f]{1,6})) ([0-9a-f]{8})")
_COMPLAINT = re.compile(rb"INA1! (.*)|(\w*Error\b.*)")
_INTERRUPT, _RAW_REPL, _FRIENDLY_REPL, _RUN = b"\r\x03", b"\r\x01", b"\r\x02", b"\x04"
_REPL_TRIES = 5  # opening the port restarts many boards
_PIECE_BYTES = 128  # the REPL's buffer holds 256


@dataclass(frozen=True, slots=True)
class _Chip:
    register_bits: int
    shunt_unused_bits: int
    shunt_step_v: float
    shunt_range_v: float
    bus_unused_bits: int
    bus_step_v: float


CHIPS = {
    "ina219": _Chip(16, 0, 10e-6, 0.32, 3, 4e-3),
    "ina226": _Chip(16, 0, 2.5e-6, 0.0819, 0, 1.25e-3),
    "ina228": _Chip(24, 4, 312.5e-9, 0.16384, 4, 195.3125e-6),
}


class Ina(SerialInstrument):
    farewell = _INTERRUPT + _FRIENDLY_REPL

    def __init__(self, chip: str, shunt_ohm: float, sda: int, scl: int, address: int) -> None:
        super().__init__()
        self._chip = CHIPS[chip]
        self._step_a = self._chip.shunt_step_v / shunt_ohm
        range_a = self._chip.shunt_range_v / shunt_ohm
        self.instrument = Instrument(chip.upper(), self._step_a, range_a, shunt_ohm)
        source = files("torpor_node").joinpath("bench/ina_logger.py").read_text("utf-8")
        call = f"run_ina_logger({chip!r}, {sda:d}, {scl:d}, {address:d})"
        self._program = f"{ast.unparse(ast.parse(source))}\n{call}\n".encode()

    def start(self, link: Link) -> None:
        for _ in range(_REPL_TRIES):
            link.write(_INTERRUPT)
            link.collect(0.1)
            link.write(_RAW_REPL)
            if link.await_text(b"raw REPL; CTRL-B to exit", timeout_s=1):
                break
        else:
            raise Unplugged(f"no MicroPython answers on {link.name}; check --port")
        for start in range(0, len(self._program), _PIECE_BYTES):
            link.write(self._program[start : start + _PIECE_BYTES])
            time.sleep(0.015)
        link.write(_RUN)
        self.begin()

    def begin(self) -> None:
        """Expect a new stream."""
        self._splitter = LineSplitter()
        self._splitter.lines(b"\n")  # the stream's first line is whole
        self._start_s: float | None = None
        self._slot = -1

    def decode(self, arrivals: list[Arrival]) -> Block | None:
        rows = []
        for host_s, data in arrivals:
            for line in self._splitter.lines(data):
                # Two readings share a line when the end of the first was lost.
                readings = [at for at in _LINE.finditer(line) if crc32(at[1]) == int(at[5], 16)]
                for reading in readings:
                    rows += self._rows(host_s, *(int(part, 16) for part in reading.groups()[1:4]))
                if not readings and not rows and (complaint := _COMPLAINT.search(line)):
                    reason = (complaint[1] or complaint[2]).decode("ascii", "replace")
                    raise TorporError(
                        f"the logger stopped with {quoted(reason)}; "
                        "check the wiring, --chip, --sda, --scl and --address"
                    )
        return Block(*np.array(rows).T) if rows else None

    def _rows(self, host_s: float, slot: int, shunt: int, bus: int) -> list[tuple[float, ...]]:
        if slot <= self._slot:
            return []
        if self._start_s is None:
            self._start_s, self._slot = host_s - slot * _PERIOD_S, slot - 1
        chip, rows = self._chip, []
        if slot > self._slot + 1:
            self.lost_samples += slot - self._slot - 1
            rows.append((self._start_s + (self._slot + 1) * _PERIOD_S, np.nan, np.nan))
        self._slot = slot
        if shunt >> (chip.register_bits - 1):
            shunt -= 1 << chip.register_bits
        current_a = (shunt >> chip.shunt_unused_bits) * self._step_a
        voltage_v = (bus >> chip.bus_unused_bits) * chip.bus_step_v
        return [*rows, (self._start_s + slot * _PERIOD_S, current_a, voltage_v)]
