"""Tables of known instruments, whose headers leave out their units or get them wrong."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from torpor.energy.formats.layout import Layout, split_cells
from torpor.energy.formats.log import read_log_preamble
from torpor.energy.formats.names import read_name
from torpor.energy.trace import Instrument

_SI = {"time": "s", "current": "a", "voltage": "v"}
_OML_SCHEMA = re.compile(r"schema: ([1-9]\d*) (\S+) (.*)")
_JOULESCOPE_KEYS = ["current", "voltage", "power", "charge", "energy"]


@dataclass(frozen=True, slots=True)
class Dialect:
    instrument: Instrument
    reason: str = ""  # why units were taken that the header does not give
    is_own_log: bool = False
    is_oscilloscope: bool = False
    day_first: bool | None = None
    microseconds_column: int | None = None  # adds to the time
    oml_stream: str | None = None  # rows of other streams are passed over
    time_step_s: float = 1.0  # for a time column that counts samples


def _mean(layout: Layout, index: int, quantity: str | None, unit: str | None = None) -> None:
    layout.names[index] = replace(layout.names[index], quantity=quantity, unit=unit)


def _assume_si(layout: Layout) -> None:
    for index, name in enumerate(layout.names):
        if name.quantity in _SI and name.unit is None:
            _mean(layout, index, name.quantity, _SI[name.quantity])


def _own_log(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    instrument = read_log_preamble(path, layout.preamble)
    return Dialect(instrument, is_own_log=True) if instrument else None


def _oml(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    schemas = [match for line in layout.preamble if (match := _OML_SCHEMA.match(line))]
    if not schemas:
        return None
    schema = next((match for match in schemas if "current" in match[3].lower()), schemas[0])
    fields = [field.partition(":")[0] for field in schema[3].split()]
    layout.names = [read_name(label) for label in ("arrival time (s)", "stream", "seq", *fields)]
    layout.header = schema[0]
    layout.rows = [row for row in layout.rows if row[1:2] == [schema[1]]]
    if fields[:2] != ["timestamp_s", "timestamp_us"] or not schema[2].endswith("consumption"):
        return Dialect(Instrument("OML"), oml_stream=schema[1])
    _mean(layout, 0, None)
    _mean(layout, 4, None)
    _assume_si(layout)
    reason = "IoT-LAB's consumption schema holds volts and amperes"
    return Dialect(Instrument("OML"), reason, microseconds_column=4, oml_stream=schema[1])


def _monsoon(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    if "mainavgcurrentma" in keys:
        dialect = Dialect(Instrument("Monsoon"))
    elif "timems" in keys and {"mainma", "usbma", "auxma"}.intersection(keys):
        _mean(layout, keys.index("timems"), "time", "s")
        reason = "Monsoon's Python library writes seconds under the heading Time(ms)"
        dialect = Dialect(Instrument("Monsoon"), reason)
    else:
        return None
    if {"mainma", "mainavgcurrentma"}.intersection(keys):
        for index, key in enumerate(keys):
            if key.startswith(("usb", "aux")):
                _mean(layout, index, None, layout.names[index].unit)
    return dialect


def _nordic(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    if keys == ["ts", "avg1000"]:
        _mean(layout, 1, "current", "ua")
        reason = "this is the header of ppk2-api's logger, which writes microamperes"
        return Dialect(Instrument("PPK2"), reason, day_first=True)
    return Dialect(Instrument("Nordic CSV")) if keys[:2] == ["timestampms", "currentua"] else None


def _joulescope(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    commented = layout.header.startswith("#")
    signals = keys[1:] if keys[0] in ("time", "timestamp") else keys
    is_statistics = signals[:5] == _JOULESCOPE_KEYS and (commented or "currentmin" in keys)
    endings = [name.label.lower().rpartition(".") for name in layout.names[1:]]
    is_export = (
        commented
        and keys[0] in ("time", "timestamp")
        and all(source for source, _, _ in endings)
        and any(signal in ("current", "i") for _, _, signal in endings)
    )
    if not (is_statistics or is_export):
        return None
    _assume_si(layout)
    return Dialect(Instrument("Joulescope CSV"), "Joulescope writes SI units")


def _otii(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    if sorted(keys) != ["timestamp", "value"]:
        return None
    time_at, value_at = keys.index("timestamp"), keys.index("value")
    if channel := re.match(r"(?:main|adc)[ _](current|voltage)[ _]-[ _]", path.name.lower()):
        _mean(layout, value_at, channel[1])
        _assume_si(layout)
        return Dialect(Instrument("Otii"), "Otii writes SI units and names the file by its channel")
    _mean(layout, value_at, "current")
    if not all(re.fullmatch(r"\d+\.\d{6}", "".join(row[time_at:][:1])) for row in layout.rows):
        return None
    _mean(layout, time_at, "time", "s")
    return Dialect(Instrument("Otii"), "Otii writes seconds with six decimals")


def _rocketlogger(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    has_current = any(re.fullmatch(r"i[12]", key) for key in keys)
    has_voltage = any(re.fullmatch(r"v[1-4]", key) for key in keys)
    if not ("time" in keys and has_current and has_voltage):
        return None
    _assume_si(layout)
    reason = "these are a RocketLogger's channel names, and its library gives SI units"
    return Dialect(Instrument("RocketLogger"), reason)


def _oscilloscope(path: Path, layout: Layout, keys: list[str]) -> Dialect | None:
    rows = [split_cells(line, layout.separator) for line in layout.preamble]
    settings = {row[0].lower(): row[1].lower() for row in rows if len(row) > 1}
    dialect = Dialect(Instrument("oscilloscope"), is_oscilloscope=True)
    if keys[0] == "x" and keys[-2:] == ["start", "increment"]:  # Rigol
        try:
            step_s = float(rows[-1][len(keys) - 1])
        except (IndexError, ValueError):
            return None
        if not 0 < step_s < math.inf:
            return None
        _mean(layout, 0, "time", "s")
        return replace(dialect, time_step_s=step_s)
    if (vertical := settings.get("vertical units", "")[:1]) in ("v", "a"):  # Tektronix, Siglent
        for index, name in enumerate(layout.names):
            if name.quantity == "time":
                _mean(layout, index, "time", name.unit or "s")
            elif name.unit is None and name.label:
                _mean(layout, index, "voltage" if vertical == "v" else "current", vertical)
        return replace(dialect, reason="the oscilloscope's settings above the header say so")
    is_probe = (
        read_name(name.label.partition("(")[0]).quantity == "probe" for name in layout.names
    )
    return dialect if keys[0] == "xaxis" or any(is_probe) else None


_RECOGNISERS: tuple[Callable[[Path, Layout, list[str]], Dialect | None], ...] = (
    _own_log,
    _oml,
    _monsoon,
    _nordic,
    _joulescope,
    _otii,
    _rocketlogger,
    _oscilloscope,
)


def recognise(path: Path, layout: Layout) -> Dialect:
    """Fills in what the instrument's conventions say about the layout's columns."""
    keys = [name.key for name in layout.names]
    while len(keys) > 1 and not keys[-1]:
        keys.pop()
    for recogniser in _RECOGNISERS:
        if dialect := recogniser(path, layout, keys):
            return dialect
    return Dialect(Instrument("table"))
