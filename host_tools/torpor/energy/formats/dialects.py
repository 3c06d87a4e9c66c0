"""What a table's preamble states, and what known instruments leave unsaid or get wrong."""

import re
from dataclasses import dataclass, replace

from torpor.energy.formats.cells import UNITS
from torpor.energy.formats.layout import Layout, split_cells
from torpor.energy.formats.log import read_log_preamble
from torpor.energy.formats.names import read_name
from torpor.energy.formats.sources import Source
from torpor.energy.trace import Instrument

_SI = {"time": "s", "current": "a", "voltage": "v"}
_OML_SCHEMA = re.compile(r"schema: ([1-9]\d*) (\S+) (.*)")
# A line such as `Sample Interval,CH1:0.005`, `# rate (Hz): 100` or `Vertical Units,V`.
_SETTING = r"(?im)^\W*(?:{})(?: ?[(\[](\S+)[)\]])?[\"\t ,;:=]+(?:ch\d:)?{} ?([a-z/]*)"
_NUMBER = r"(\d*[.,]?\d+(?:e[-+]?\d\d?)?)"
_INTERVAL = _SETTING.format(r"(?:sampl\w*|log\w*|time)?[ _]?(?:interval|period|step)|dt", _NUMBER)
_RATE = _SETTING.format(r"sampl\w*[ _]?(?:rate|freq\w*)|rate(?=.*(?:hz|/s|sps))|fs", _NUMBER)
_UNIT = _SETTING.format(r"(?:vertical|horizontal|[xy]|time|current|voltage)?[ _]?units?", "")


@dataclass(frozen=True, slots=True)
class Dialect:
    instrument: Instrument
    reason: str = ""  # why units were taken that the header does not give
    is_own_log: bool = False
    day_first: bool | None = None
    source: Source | None = None
    interval_s: float | None = None  # between samples, as stated
    counts_samples: bool = False  # in its time column
    time_column: str | None = None  # of Torpor's own tables, whose rows may be in any order
    zone_at: int | None = None  # a column of the hours by which local time is ahead


# By a pattern for the file's name, a line end, and the keys of the columns after any "#": the
# instrument, why its units are known, and the meaning of columns. Other units are then SI.
_KNOWN = (
    (r".*\n.*mainavgcurrentma.*", "Monsoon", "", {}),
    (r".*\n(?=.*timems).*\b(main|usb|aux)ma\b.*", "Monsoon",
     "Monsoon's Python library writes seconds under the heading Time(ms)", {"timems": "time_s"}),
    (r".*\nts,avg1000", "PPK2",
     "ppk2-api's logger, whose header this is, writes microamperes", {"avg1000": "current_ua"}),
    (r".*\ntimestampms,currentua(,.*)?", "Nordic CSV", "", {}),
    (r".*\n(#|(?=.*currentmin))(time(stamp)?,)?current,voltage,power,charge,energy.*"
     r"|.*\n#time(stamp)?,(.*,)?\w+(current|\di)(,.*)?", "Joulescope CSV",
     "Joulescope writes SI units", {}),
    *((rf"(main|adc)[ _]{quantity}[ _]-[ _].*\n(timestamp,value|value,timestamp)", "Otii",
       "Otii writes SI units and names the file by its channel", {"value": quantity})
      for quantity in ("current", "voltage")),
    (r".*\n(?=.*\btime\b)(?=.*\bi[12]\b).*\bv[1-4]\b.*", "RocketLogger",
     "these are a RocketLogger's channel names, and its library gives SI units", {}),
)  # fmt: skip


def _assume_si(layout: Layout) -> None:
    for index, name in enumerate(layout.names):
        if name.quantity in _SI and name.unit is None:
            layout.mean(index, name.quantity, _SI[name.quantity])


def _oml(layout: Layout, schemas: list[re.Match[str]]) -> Dialect:
    schema = next((match for match in schemas if "current" in match[3].lower()), schemas[0])
    fields = [field.partition(":")[0] for field in schema[3].split()]
    layout.names = [read_name(label) for label in ("arrival time (s)", "stream", "seq", *fields)]
    layout.rows = [row for row in layout.rows if row[1:2] == [schema[1]]]
    dialect = Dialect(Instrument("OML"), source=Source(1, schema[1], is_chosen=True))
    if fields[:2] != ["timestamp_s", "timestamp_us"] or not schema[2].endswith("consumption"):
        return dialect
    layout.mean(0, None)
    layout.names[4] = replace(layout.names[4], words=("fraction",))
    _assume_si(layout)
    return replace(dialect, reason="IoT-LAB's consumption schema holds volts and amperes")


def _stated_interval_s(preamble: str) -> float | None:
    for bracketed, digits, unit in re.findall(_INTERVAL, preamble):
        # A bare 10 might be milliseconds; a bare 0.01 is not.
        unit = (unit or bracketed or ("" if digits.isdecimal() else "s")).lower()
        if unit in UNITS["time"]:
            return float(digits.replace(",", ".")) * UNITS["time"][unit] or None
    for bracketed, digits, unit in re.findall(_RATE, preamble):
        known = re.fullmatch(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s|)", unit or bracketed)
        if known and not re.fullmatch(r"\d+,\d{3}", digits):
            rate_hz = float(digits.replace(",", ".")) * 1000 ** " KMG".find(known[1].upper())
            return 1 / rate_hz if rate_hz else None
    return None


def _as_stated(layout: Layout, keys: list[str]) -> Dialect:
    preamble, reason = "\n".join(layout.preamble), ""
    is_scope = keys[0] == "xaxis" or bool(re.search(r"(?im)^\W*vertical units", preamble))
    is_scope = is_scope or any(name.says(r"ch\d*|channel\d*") for name in layout.names)
    for stated in (read_name("", unit) for _, unit in re.findall(_UNIT, preamble)):
        fitting = ("time",) if stated.quantity == "time" else (stated.quantity, "probe", "value")
        for index in layout.holding(*fitting) if stated.unit else ():
            if layout.names[index].unit is None:
                layout.mean(index, stated.quantity, stated.unit)
                reason = "the settings above the header say so"
    interval_s, is_rigol = _stated_interval_s(preamble), keys[-2:] == ["start", "increment"]
    if is_rigol:
        stated_s = split_cells(layout.preamble[-1], layout.separator)[len(keys) - 1 :][:1]
        interval_s = _stated_interval_s(f"dt {''.join(stated_s)} s")
    is_otii = keys == ["timestamp", "value"] and re.fullmatch(r"\d+\.\d{6}", layout.rows[0][0])
    if is_otii or (is_scope and layout.names[0].unit is None and keys[0] in ("x", "time")):
        layout.mean(0, "time", "s")
    name = "oscilloscope" if is_scope else "Otii" if is_otii else "table"
    return Dialect(Instrument(name), reason, interval_s=interval_s, counts_samples=is_rigol)


def recognise(layout: Layout) -> Dialect:
    """Fills in what the preamble and the instrument's conventions say about the columns."""
    if instrument := read_log_preamble(layout.path, layout.preamble):
        return Dialect(instrument, is_own_log=True)
    if schemas := [match for line in layout.preamble if (match := _OML_SCHEMA.match(line))]:
        return _oml(layout, schemas)
    keys = ",".join(name.key for name in layout.names).rstrip(",").split(",")
    if keys[:5] == ["id", "node", "sampled", "received", "field"]:
        return Dialect(Instrument("Torpor's readings"), time_column="sampled")
    if keys[:2] == ["time", "node"] and keys[-1] == "utcoffseth":
        return Dialect(Instrument("Torpor's export"), time_column="time", zone_at=len(keys) - 1)
    mark = "#" if layout.header.startswith("#") else ""
    for pattern, name, reason, meanings in _KNOWN:
        if re.fullmatch(pattern, f"{layout.path.name.lower()}\n{mark}{','.join(keys)}"):
            for index, key in enumerate(keys):
                if (meant := read_name(meanings.get(key, ""))).quantity:
                    layout.mean(index, meant.quantity, meant.unit)
            _assume_si(layout)
            return Dialect(Instrument(name), reason, day_first=name == "PPK2" or None)
    return _as_stated(layout, keys)
