"""Lists and tables as a fleet file gives them."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping

from torpor.errors import TorporError
from torpor.files.units import format_current, format_duration, parse_number, parse_quantity, quoted

_LARGEST_NUMBER = 1e12
_HEXADECIMAL = re.compile("0x[0-9a-f]{1,8}", re.IGNORECASE)
_FORMATS: dict[str, Callable[[float], str]] = {
    "current": format_current,
    "duration": format_duration,
    "resistance": lambda ohms: f"{ohms / 1000:g} kohm",
}


def split_entries(value: object) -> list[str]:
    """A TOML array, whose items may hold commas, or one string that fits a CSV cell."""
    items = value if isinstance(value, list | tuple) else re.split(r"[,;\n]", str(value))
    return [entry for item in items if (entry := str(item).strip())]


def number(value: object, key: str) -> float:
    if isinstance(value, str) and _HEXADECIMAL.fullmatch(value.strip()):
        value = int(value, 16)
    elif isinstance(value, str):
        try:
            value = parse_number(value)
        except TorporError as error:
            raise TorporError(f"{key}: {error}") from None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TorporError(f"{key}: {quoted(value)} is not a number; write one such as 4 or 0.5")
    if abs(value) > _LARGEST_NUMBER or math.isnan(value):
        raise TorporError(f"{key}: give a number between ±{_LARGEST_NUMBER:g}")
    return value


def hint(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower()[:100], known, n=1, cutoff=0.7)
    return f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(known)}"


class Table:
    """One sensor's keys, or one field's. Each error starts with the key."""

    def __init__(self, keys: Mapping[str, object], known: Collection[str]) -> None:
        self.keys = keys
        for key in keys:
            if key not in known:
                raise TorporError(f"unknown key {quoted(key)}; {hint(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self.keys

    def text(self, key: str, default: str = "") -> str:
        value = self.keys.get(key, default)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise TorporError(f"{key}: {quoted(value)} is the wrong kind of value; write one text")
        return value.strip() if isinstance(value, str) else str(number(value, key))

    def number(self, key: str, default: float, least: float = -math.inf) -> float:
        value = number(self.keys.get(key, default), key)
        if value < least:
            raise TorporError(f"{key}: {value:g} is too small; give at least {least:g}")
        return value

    def whole(self, key: str, default: int, least: int, most: int) -> int:
        value = self.number(key, default)
        if not least <= value <= most or value % 1:
            raise TorporError(
                f"{key}: {value:g} will not do; give a whole number, {least} to {most}"
            )
        return int(value)

    def quantity(self, key: str, kind: str, default: float, least: float, most: float) -> float:
        if key not in self.keys:
            return default
        text, show = self.text(key), _FORMATS[kind]
        try:
            value = parse_quantity(text, kind)
        except TorporError as error:
            raise TorporError(f"{key}: {error}") from None
        if not least <= value <= most:
            raise TorporError(
                f"{key}: {quoted(text)} is out of range; give {show(least)} to {show(most)}"
            )
        return value

    def choice(self, key: str, default: str, choices: Collection[str]) -> str:
        word = self.text(key, default).lower()
        if word not in choices:
            raise TorporError(f"{key}: {quoted(word)} is not known; {hint(word, choices)}")
        return word

    def flag(self, key: str) -> bool:
        value = self.keys.get(key, False)
        if not isinstance(value, bool):
            raise TorporError(
                f"{key}: {quoted(value)} is neither true nor false; write one of them"
            )
        return value
