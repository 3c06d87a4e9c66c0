"""Which columns of a table to read, and in what units. What is unclear is asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from torpor.energy.formats.cells import UNITS, is_value, split_quantity
from torpor.energy.formats.clock import Column, choose_clock
from torpor.energy.formats.dates import has_date, is_clock, lacks_a_part, shows_day_first
from torpor.energy.formats.dialects import Dialect
from torpor.energy.formats.layout import Layout
from torpor.energy.formats.names import bare_unit, read_name
from torpor.energy.formats.sources import Source
from torpor.energy.trace import Hints
from torpor.files.tables import notation_of
from torpor.files.units import Notation

_CHOICES = {
    "time": "d, s, ms or us",
    "current": "A, mA, uA or nA",
    "voltage": "V or mV",
    "power": "W, mW or uW",
}
_CELL_VOLTS = (0.8, 6.0)  # too low for millivolts or an ADC's counts, too high for a shunt
_SIDE_FIGURE = "min|max|peak|std|rms|limit|range|usb|aux|solar|pv|panel|tx|temp.*"
_STEP = "interval|period|delta|step|dt"
_BATTERY = "v?(bus|bat.*|cell)"
_PIN_FORMS = {"d0d7": "text", "bits": "text", "pins": "number", "logicbits": "number"}


@dataclass(frozen=True, slots=True)
class Columns:
    times: list[Column]  # to be added up; without any, the samples are `interval_s` apart
    interval_s: float
    current: Column | None  # or a voltage across a shunt, or a power
    voltage: Column | None
    pins: dict[int, str]  # by index: "text", "number", or the digit of a single input
    notation: Notation
    notes: list[str]


class _Chooser:
    def __init__(self, layout: Layout, dialect: Dialect, hints: Hints) -> None:
        self.layout, self.names, self.dialect, self.hints = layout, layout.names, dialect, hints
        self.notes: list[str] = []
        self.questions: list[str] = []
        self.notation = self._notation()

    def named(self, wanted: str, flag: str) -> int:
        for index, name in enumerate(self.names):
            if name.label.lower() == wanted.strip().replace("µ", "u").lower():
                return index
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise self.layout.refusal(f"{flag} {wanted!r} is neither a column's name nor its number.")

    def only(self, what: str, found: list[int], preferred: str = "") -> int | None:
        found = [index for index in found if any(map(is_value, self.layout.cells(index)))] or found
        found = [index for index in found if not self.names[index].says(_SIDE_FIGURE)] or found
        found = [index for index in found if self.names[index].says(preferred)] or found
        if len(found) > 1:
            problem = f"more than one column could be the {what}. Choose one with --{what}-column."
            raise self.layout.refusal(problem)
        return found[0] if found else None

    def column(self, index: int, quantity: str, given_unit: str | None = None) -> Column:
        cells = self.layout.cells(index)
        if quantity == "time" and cells and is_clock(cells[0]):
            firsts = enumerate([] if has_date(cells[0]) else self.layout.rows[0])
            date = [at for at, cell in firsts if has_date(cell) and ":" not in cell][:1]
            order = self.dialect.day_first or shows_day_first(self.layout.cells([*date, index][0]))
            order = order if self.hints.day_first is None else self.hints.day_first
            last_part_s = UNITS["time"].get(given_unit or "")
            return Column(index, (*date, index), quantity, None, True, order, last_part_s)
        scale = UNITS[quantity].get((given_unit or self.names[index].unit or "").lower())
        after = self.layout.cells(index + 1)[:1] if scale is None else []
        has_unit_apart = any(bare_unit(cell) in UNITS[quantity] for cell in after)
        column = Column(index, (index, index + 1)[: 1 + has_unit_apart], quantity, scale)
        # A counter of microseconds passes through these years too, but not in a battery's log.
        is_dated = self.names[index].says("unix|epoch|utc") or not self.layout.holding("current")
        if quantity == "time" and is_dated and not self.has_unit(column):
            fits = (at for at in (1, 1e-3, 1e-6, 1e-9) if 1.3e9 < self.median(column) * at < 2.5e9)
            return replace(column, scale=next(fits, None))
        return column

    def has_unit(self, column: Column) -> bool:
        own = (split_quantity(cell)[1] for cell in self.layout.cells(column.index))
        is_plain = column.scale or column.is_clock or len(column.cells) > 1
        return bool(is_plain) or any(unit in UNITS[column.quantity] for unit in own)

    def median(self, column: Column) -> float:
        values = replace(column, scale=column.scale or 1).first_values(self.layout, self.notation)
        return float(np.median(values)) if len(values) else np.nan

    def take(self, column: Column, remark: str = "") -> Column:
        label, quantity = self.layout.label(column.index), column.quantity
        if not (column.scale or any(map(is_value, self.layout.cells(column.index)))):
            forms = "numbers, HH:MM:SS or YYYY-MM-DD HH:MM:SS" if quantity == "time" else "numbers"
            raise self.layout.refusal(f"{label} holds no {quantity}s. Write them as {forms}.")
        if not self.has_unit(column):
            self.questions.append(f"--{quantity}-unit ({_CHOICES[quantity]}) for {label}")
        unit = next((at for at, scale in UNITS[quantity].items() if scale == column.scale), None)
        unit = unit and re.sub("[avw]$", lambda letter: letter[0].upper(), unit)
        form = "as clock times" if column.is_clock else f"in {unit or 'the units that it gives'}"
        self.notes.append(f"{quantity} from {label}, {form}{remark}")
        return column

    def times(self) -> tuple[list[Column], float]:
        hints, layout, interval_s = self.hints, self.layout, self.dialect.interval_s
        if self.dialect.counts_samples and interval_s and not hints.rate_hz:
            return [self.take(Column(0, (0,), "time", interval_s), " by its increment")], 0
        dated = [at for at, cell in enumerate(layout.rows[0][: len(self.names)]) if is_clock(cell)]
        found = [] if hints.rate_hz else sorted({*layout.holding("time"), *dated})
        if hints.time_column:
            found = [self.named(hints.time_column, "--time-column")]
        columns = [self.column(at, "time", hints.time_unit) for at in found if layout.cells(at)]
        series = {at: at.first_values(layout, self.notation) for at in columns if self.has_unit(at)}
        for step in [] if hints.time_column else list(series):
            if self.names[step.index].says(_STEP):
                columns.remove(step)
                steps_s = set(series.pop(step))
                interval_s = steps_s.pop() if len(steps_s) == 1 else interval_s
        kinds = {at: len(set(layout.cells(at.index))) for at in columns}
        rival = max((kinds[at] for at in columns if at not in series), default=0)  # with no unit
        if (chosen := choose_clock(layout, series)) and 10 * kinds[chosen[0]] > rival:
            return [self.take(column) for column in chosen], 0
        interval_s = 1 / hints.rate_hz if hints.rate_hz else interval_s
        if interval_s and not hints.time_column:
            self.notes.append(f"samples {interval_s:.6g} s apart")
            return [], interval_s
        if not columns:
            self.questions.append("--time-column, or --rate if the samples carry no time")
        columns.sort(key=lambda at: (not at.is_clock, self.has_unit(at)))
        return [self.take(column) for column in columns[:1]], 0

    def current(self) -> Column | None:
        hints, layout = self.hints, self.layout
        if hints.power_column or hints.power_unit:
            return self.power()
        index = self.only("current", [] if hints.current_column else layout.holding("current"))
        if hints.current_column:
            index = self.named(hints.current_column, "--current-column")
        elif hints.shunt_ohm:
            if index is not None and not layout.holding("voltage", "probe"):
                raise layout.refusal("the file holds currents already. Leave out --shunt.")
            index = self.only("current", layout.holding("voltage", "probe"), "v?shunt")
        if index is None and not layout.holding("voltage") and not hints.voltage_column:
            unnamed = [0] if len(self.names) == 1 and not self.names[0].quantity else []
            index = self.only("current", layout.holding("value") + unnamed)
        if index is None and not hints.voltage_column:
            powers = [at for at in layout.holding("power") if self.names[at].unit]
            powers = [at for at in powers if not self.names[at].says(_SIDE_FIGURE)]
            index = self.only("current", powers)
        if index is None:
            return None
        if hints.shunt_ohm:
            return self.take(self.column(index, "voltage", hints.voltage_unit))
        if self.names[index].unit in UNITS["voltage"] and not hints.current_unit:
            raise self.needs_shunt()
        is_power = self.names[index].unit in UNITS["power"] and not hints.current_unit
        return self.take(self.column(index, "power" if is_power else "current", hints.current_unit))

    def power(self) -> Column:
        hints, layout = self.hints, self.layout
        if hints.power_column:
            index: int | None = self.named(hints.power_column, "--power-column")
        elif hints.current_column:
            index = self.named(hints.current_column, "--current-column")
        else:
            unnamed = [
                at for at in layout.holding(None) if not any(map(is_clock, layout.cells(at)))
            ]
            index = self.only(
                "power", layout.holding("power") or layout.holding("value") or unnamed
            )
        if index is None:
            raise layout.refusal("no name says which column is the power. Add --power-column.")
        return self.take(self.column(index, "power", hints.power_unit))

    def needs_shunt(self) -> Exception:
        return self.layout.refusal(
            "it holds voltages, not currents. Give the resistance that they were measured across, "
            "as in --shunt 1ohm, or a battery's --voltage-column."
        )

    def voltage(self, current: Column | None) -> Column | None:
        hints, names = self.hints, self.names
        shunts = [at for at, name in enumerate(names) if "shunt" in name.key]
        found = [at for at in self.layout.holding("voltage") if at not in shunts]
        found = [at for at in found if current is None or at != current.index]
        if current is not None and (len(found) > 1 or hints.shunt_ohm):
            found = [at for at in found if names[at].says(_BATTERY)][:1]
        if hints.voltage_column:
            found = [self.named(hints.voltage_column, "--voltage-column")]
        elif current is None and (shunts or self.dialect.instrument.name == "oscilloscope"):
            raise self.needs_shunt()
        if (index := self.only("voltage", found, _BATTERY)) is None:
            return None
        column = self.column(index, "voltage", None if hints.shunt_ohm else hints.voltage_unit)
        volts = self.median(column)
        is_battery = hints.voltage_column or names[index].says(_BATTERY)
        if current is None and volts < _CELL_VOLTS[0] and not is_battery:
            raise self.needs_shunt()
        if not self.has_unit(column) and _CELL_VOLTS[0] < volts < _CELL_VOLTS[1]:
            return self.take(replace(column, scale=1.0), " as only volts fit a cell")
        if not self.has_unit(column) and current is not None and not hints.voltage_column:
            self.notes.append(f"no voltage from {self.layout.label(index)} without --voltage-unit")
            return None
        return self.take(column)

    def _notation(self) -> Notation:
        cells = [cell for row in self.layout.rows for cell in row if not is_clock(cell)]
        notation, marks = notation_of(cells, self.layout.separator), {*"".join(cells)} & {*".,"}
        if notation is Notation.UNKNOWN and marks == {","}:
            self.notes.append("commas as decimal marks, as is usual beside semicolons")
            return Notation.COMMA
        return Notation.USUAL if notation is Notation.UNKNOWN and "," not in marks else notation


def _name_values(layout: Layout, sources: Sequence[Source]) -> None:
    """A column called just "value" is what the unit after it, or its entity's name, says."""
    for index in layout.holding("value") or layout.holding(None):
        names = [read_name("", "".join(layout.cells(index + 1)[:1]))]
        names += [read_name(at.name) for at in sources if layout.names[index].quantity]
        named = next((at for at in names if at.quantity in ("current", "voltage", "power")), None)
        if named and any(map(is_value, layout.cells(index))):
            layout.mean(index, named.quantity, named.unit if named.label else None)


def _refuse_idle_flags(layout: Layout, hints: Hints, columns: Columns) -> None:
    """A flag that is passed over in silence leaves its user trusting a wrong figure."""
    refuse = partial(hints.refuse, layout.path)
    quantity = columns.current.quantity if columns.current else None
    times = [column.text(layout.rows[0]) for column in columns.times[:1]]
    if quantity != "power":
        refuse("no column is read as power; --power-unit says that one is", "supply_v")
    else:
        refuse("the column is read as power", "current_unit", "shunt_ohm")
    if hints.power_column:
        refuse("the current comes from --power-column", "current_column")
    if quantity != "current":
        refuse("no column is read as a current", "current_unit")
    if quantity != "voltage":
        refuse("no column is read as the voltage across it", "shunt_ohm")
    if quantity != "voltage" and not columns.voltage:
        refuse("no column is read as a voltage", "voltage_unit")
    if times and not columns.interval_s:
        refuse("the samples carry their own times", "rate_hz")
    if all(is_clock(cell) and not lacks_a_part(cell) for cell in times):
        refuse("no column holds times as plain numbers", "time_unit")
    if not any(map(has_date, times)):
        refuse("the times hold no dates", "day_first")


def choose_columns(
    layout: Layout, dialect: Dialect, hints: Hints, sources: Sequence[Source] = ()
) -> Columns:
    if not layout.rows:
        raise layout.refusal("its first lines hold no samples.")
    _name_values(layout, sources)
    chooser = _Chooser(layout, dialect, hints)
    times, interval_s = chooser.times()
    if (at := dialect.zone_at) is not None:
        times.append(Column(at, (at,), "time", -3600))
    current = chooser.current()
    voltage = chooser.voltage(current)
    if current is None and voltage is None:
        chooser.questions.append(
            "--current-column, --voltage-column or --power-column, as no name says which"
        )
    if current and current.quantity == "power" and not (voltage or hints.supply_v):
        chooser.questions.append("the voltage, as in --supply 3.7V: it holds power, not current")
    if questions := "; ".join(chooser.questions):
        raise layout.refusal(f"the header does not say enough. Add {questions}.")
    used = [column.index for column in (*times, current, voltage) if column]
    if len(set(used)) < len(used):
        raise layout.refusal("one column cannot hold two quantities. Check the column flags.")
    keys = {at: name.key for at, name in enumerate(layout.names) if at not in used}
    pins = {at: _PIN_FORMS[key] for at, key in keys.items() if key in _PIN_FORMS}
    pins = pins or {at: key[1] for at, key in keys.items() if re.fullmatch("d[0-7]", key)}
    pins = pins if hints.read_pins else {}
    columns = Columns(times, interval_s, current, voltage, pins, chooser.notation, chooser.notes)
    _refuse_idle_flags(layout, hints, columns)
    return columns
