"""Dates and times of day, as programs print them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from torpor.files.units import DAY_S

_HOUR_S = 3600
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_NO_YEAR = "1972"  # a leap year, so that every day exists
# Only differences of time matter, so of a zone's name only whether it is summer time.
_SUMMER_TIME = re.compile(r"[a-z]{1,2}dt|[cemw]est|mesz|bst")

_CLOCK = re.compile(
    r"(?:(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})(?:[t ,]+|$)"
    r"|(?P<days>\d{1,5}) ?d(?:ays?)?,? )?"
    r"(?:(?P<hour>\d{1,4}):(?P<minute>\d\d)(?:(?P<tenths>[.,]\d+)|:(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<zone>[-+]\d\d?):?(?P<zone_minute>\d\d)?)?"
    r"(?: (?P<zone_name>utc|[a-z]{2,3}[tz]))?)?",
    re.ASCII,
)
# Each brings a spelling nearer to _CLOCK's, in this order.
_RESPELLINGS = [
    (re.compile(pattern, re.ASCII), replacement)
    for pattern, replacement in (
        (r"^\[(.*)\]$", r"\1"),
        (r" ?(\([a-z ]+\)|\[[a-z_/]+\])$", ""),  # a zone's full name
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +", ""),
        (r",? +(at|@|-) +| +", " "),
        (r"(?<=\d)(st|nd|rd|th)\b", ""),
        (r"([ap])\. ?m\.$", r"\1m"),
        (r"^(\d{4})[年:](\d\d?)[月:](\d\d?)(日 ?| )", r"\1-\2-\3 "),
        (r"^(\d{4})(\d\d)(\d\d)[t _-](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"(?<=\d)[t _](\d\d)([-._])(\d\d)\2(\d\d)", r" \1:\3:\4"),
        (r"(?<=[-/.]\d\d)_|(?<=/\d{4}):", " "),
        (r"(\d:\d\d:\d\d):(\d{3})$", r"\1.\2"),
        (rf"^({_TIME}),? (.*\d[-/. ].*\d)$", r"\2 \1"),
        (rf"^([a-z]+ \d\d?|\d\d? [a-z]+) ({_TIME}.*) (\d{{4}})$", r"\1 \3 \2"),
        (rf"^([a-z]+ \d\d?) ({_TIME})$", rf"\1 {_NO_YEAR} \2"),
    )
]
_NAMED_MONTHS = [
    re.compile(pattern + r"(?![\d:])", re.ASCII)
    for pattern in (
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/ ,]*(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}[-/ ]?(?P<day>\d\d?)[-/ ,]+(?P<year>\d{{4}}|\d\d)",
    )
]
_LONGEST_CELL = 100


class UnclearCellError(ValueError):
    """The cell could mean two things. The message says which, and how to settle it."""


def _match_clock(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_CELL or not re.search(r"\d.*[^\d.].*\d|\d\.\d+\.\d", cell):
        return None
    if match := _CLOCK.fullmatch(cell := cell.lower()):
        return match
    for pattern, replacement in _RESPELLINGS:
        cell = pattern.sub(replacement, cell)
    for pattern in _NAMED_MONTHS:
        if at := pattern.match(cell):
            year, month = at["year"].rjust(3, "0").rjust(4, "2"), _MONTHS.index(at["month"]) + 1
            cell = f"{year}-{month}-{at['day']}{cell[at.end() :]}"
    return _CLOCK.fullmatch(cell) if cell else None


def is_clock(cell: str) -> bool:
    return _match_clock(cell) is not None


def has_date(cell: str) -> bool:
    return bool((match := _match_clock(cell)) and match["a"])


def lacks_a_part(cell: str) -> bool:
    """As 10:30, which is hours and minutes, or minutes and seconds."""
    return bool(re.fullmatch(r"\d+:\d\d", cell))


def shows_day_first(cells: Iterable[str]) -> bool | None:
    """Whether dates such as 03/04/2025 put the day first, if any of them gives it away."""
    for match in map(_match_clock, cells):
        if match and match["a"] and len(match["a"]) < 4:
            if match["mark"] == "." or int(match["a"]) > 12:
                return True
            if int(match["b"]) > 12:
                return False
    return None


def _midnight_s(date: tuple[int, ...], day_first: bool) -> float:
    day, month = date[:2] if day_first else date[1::-1]
    return datetime(date[2] + 2000 * (date[2] < 100), month, day, tzinfo=UTC).timestamp()


class ClockReader:
    """Turns one column's dates and times of day, in order, into seconds.

    `last_part_s` is the unit of the 30 in 10:30, if the user has given it.
    """

    def __init__(self, day_first: bool | None = None, last_part_s: float | None = None) -> None:
        self.day_first = day_first
        self._last_part_s = last_part_s
        self._only_date: tuple[int, ...] | None = None
        self._offset_s = 0.0
        self._last_s = -math.inf

    def seconds(self, cell: str) -> float:
        """Raises ValueError."""
        if (match := _match_clock(cell)) is None:
            raise ValueError(cell)
        hour = int(match["hour"] or 0)
        if match["half"]:
            hour = hour % 12 + (12 if match["half"] == "pm" else 0)
        seconds = hour * _HOUR_S + int(match["minute"] or 0) * 60.0
        seconds += float((match["second"] or "0").replace(",", "."))
        if zone := match["zone"]:
            seconds -= int(zone) * _HOUR_S + int(zone[0] + (match["zone_minute"] or "0")) * 60
        elif _SUMMER_TIME.fullmatch(match["zone_name"] or ""):
            seconds -= _HOUR_S
        if match["tenths"] and (match["a"] or match["days"]):
            raise ValueError(cell)
        if match["a"]:
            return self._date_s(match, seconds) + seconds
        if match["days"]:
            return int(match["days"]) * DAY_S + seconds
        if match["tenths"] or (match["second"] is None and self._last_part_s == 1):
            fraction_s = float((match["tenths"] or "0").replace(",", "."))
            return self._unwrapped_s(seconds / 60 + fraction_s, _HOUR_S)
        if match["second"] is None and not (match["half"] or self._last_part_s == 60):
            raise UnclearCellError(
                "hours and minutes, or minutes and seconds; add --time-unit min for the first "
                "or --time-unit s for the second, or write HH:MM:SS"
            )
        return self._unwrapped_s(seconds, DAY_S)

    def _unwrapped_s(self, seconds: float, round_s: float) -> float:
        if seconds < self._last_s - round_s / 2:
            self._offset_s += round_s
        self._last_s = seconds
        return self._offset_s + seconds

    def _date_s(self, match: re.Match[str], seconds: float) -> float:
        date = tuple(int(match[part]) for part in "abc")
        if match["a"] == _NO_YEAR:
            year_s = _midnight_s(date[::-1], True) + seconds
            return self._unwrapped_s(year_s, 366 * DAY_S) - seconds
        if len(match["a"]) == 4:
            return _midnight_s(date[::-1], True)
        if self.day_first is None:
            # The order does not matter while the date stays the same.
            self._only_date = self._only_date or date
            if self._only_date != date:
                self._settle_order(self._only_date, date, seconds)
            self._last_s = seconds
        return _midnight_s(date, bool(self.day_first)) + self._offset_s

    def _settle_order(self, old: tuple[int, ...], new: tuple[int, ...], seconds: float) -> None:
        """Read one way, the log runs on through a midnight. Read the other, it skips a month."""
        steps_s = {}
        for day_first in (True, False):
            with suppress(ValueError):
                days_s = _midnight_s(new, day_first) - _midnight_s(old, day_first)
                steps_s[day_first] = abs(days_s + seconds - self._last_s)
        orders = [at for at in steps_s if len(steps_s) == 1 or steps_s[at] <= DAY_S / 2]
        if len(orders) != 1:
            raise UnclearCellError(
                "day first or month first; add --date-order day-first or --date-order month-first"
            )
        self.day_first = orders[0]
        self._offset_s = _midnight_s(old, False) - _midnight_s(old, self.day_first)
