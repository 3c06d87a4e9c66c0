"""Tables that mix the rows of several nodes, entities or fields."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from torpor.energy.formats.layout import Layout, split_cells
from torpor.energy.formats.names import read_name
from torpor.energy.formats.text import HEAD_LINES, TextFile, decode_line
from torpor.energy.trace import Floats
from torpor.errors import TorporError

EVERY_ROW = "all"
_CURE = "Choose one with --select NAME, or take all rows with --select all."
_ZIGZAG_V = 0.2  # from row to row, which is beyond an ADC's noise
_NAMES_A_FIELD = re.compile(r"field|metric|variable|parameter|quantity")
_NAMES_A_SOURCE = re.compile(
    r"(node|(end)?dev(ice)?|entity|sensor|station|site|location|host|board|mote|topic|mac"
    rf"|serial|address|name|id|{_NAMES_A_FIELD.pattern})(id|name|eui|addr|no|number)?"
)


@dataclass(frozen=True, slots=True)
class Source:
    index: int
    name: str
    is_chosen: bool  # if not, it was the only one in sight, and another is an error

    def excludes(self, cells: list[str]) -> bool:
        return self.is_chosen and cells[self.index :][:1] != [self.name]


def several_sources(layout: Layout, index: int, *others: str) -> TorporError:
    names = list(dict.fromkeys([*layout.cells(index), *others]))
    listing = ", ".join(repr(name[:60]) for name in names[:12])
    return TorporError(f"{layout.path}: {layout.label(index)} mixes {listing}. {_CURE}")


def refuse_blend(layout: Layout, volts: Floats) -> None:
    """One battery falls steadily, so a zigzag shows several, whatever column names them."""
    steps_v = np.diff(volts)
    if abs(steps_v).sum() - abs(steps_v.sum()) > _ZIGZAG_V * max(len(steps_v), 10):
        raise layout.refusal(f"the voltage zigzags, as if several batteries were mixed. {_CURE}")


def _naming_columns(layout: Layout) -> list[int]:
    """The most varied first. A row's or a reading's number does not come back; a name does."""
    found = [at for at, name in enumerate(layout.names) if _NAMES_A_SOURCE.fullmatch(name.key)]
    found = [at for at in found if 0 < 2 * len(set(layout.cells(at))) <= len(layout.rows)]
    named = [at for at in found if layout.names[at].key != "id" or not _counts_up(layout.cells(at))]
    return sorted(named or found, key=lambda at: -len(set(layout.cells(at))))


def _counts_up(cells: list[str]) -> bool:
    numbers = [
        int(whole[1]) for cell in cells if (whole := re.fullmatch(r"(\d{1,18})(\.0)?", cell))
    ]
    return len(numbers) == len(cells) and numbers == sorted(numbers)


def _narrow(text: TextFile, layout: Layout, sources: list[Source]) -> bool:
    """Leaves the first rows of these sources in the layout, if there are any."""
    lines = (line for line in text.lines() if sources[-1].name.partition('"')[0] in line)
    rows = (split_cells(line, layout.separator) for line in lines)
    kept = (row for row in rows if not any(source.excludes(row) for source in sources))
    if chosen := list(islice(kept, HEAD_LINES)):
        layout.rows = chosen
    return bool(chosen)


def _only_electric_field(layout: Layout, index: int) -> str | None:
    """Of a battery's voltage and a temperature, only one can be meant."""
    names = set(layout.cells(index)) if _NAMES_A_FIELD.match(layout.names[index].key) else ()
    found = [name for name in names if read_name(name).quantity in ("current", "voltage", "power")]
    return found[0] if len(found) == 1 else None


def choose_sources(text: TextFile, layout: Layout, wanted: Sequence[str]) -> list[Source]:
    """One for each column that names a source. Leaves only their rows in the layout."""
    naming = _naming_columns(layout)
    sources: list[Source] = []
    for name in (decode_line(name.encode(errors="replace")) for name in wanted):
        if name == EVERY_ROW:
            continue
        showing = [at for at in range(len(layout.names)) if name in layout.cells(at)]
        places = sorted(naming, key=lambda at: at not in showing) + showing
        candidates = (Source(at, name, True) for at in dict.fromkeys(places or [0]))
        source = next((at for at in candidates if _narrow(text, layout, [*sources, at])), None)
        if source is None:
            raise layout.refusal(f"--select {name!r} matches no row.")
        sources.append(source)
    for index in naming:
        names = set(layout.cells(index))
        if len(names) > 1 and (field := _only_electric_field(layout, index)):
            sources.append(Source(index, field, True))
            _narrow(text, layout, sources)
    taken = [source.index for source in sources]
    for index in [] if EVERY_ROW in wanted else [at for at in naming if at not in taken]:
        if len(names := set(layout.cells(index))) > 1:
            raise several_sources(layout, index)
        sources += [Source(index, name, False) for name in names]
    return sources
