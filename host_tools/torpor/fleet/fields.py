"""Single values of a fleet file. Whoever calls these adds the file and line to a FieldError."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from torpor.errors import TorporError
from torpor.files.units import Notation, parse_either, parse_number, quoted

FARTHEST_M = 1e6
_LONGEST_PATH_BYTES = 240
_LONGEST_NAME = 64
_JOINERS = r"(?<=[^ -~])[\u200c\u200d](?=[^ -~])"  # part of emoji, and of Persian and Indic words
_AFTER_A_UNIT = re.compile(r"(?<=[mtsrMTSR])[\s,;/\"']+(?=[-+\u22120-9.])")


class FieldError(TorporError):
    def __init__(self, key: str, fault: object) -> None:
        super().__init__(f"{key}: {fault}")


@contextmanager
def located(place: str, separator: str = ": ") -> Iterator[None]:
    """Put `place` before the message of any error raised within."""
    try:
        yield
    except TorporError as error:
        raise TorporError(f"{place}{separator}{error}") from None


def meant_key(word: str, known: Collection[str]) -> str | None:
    """The key of which `word` is probably a misspelling."""
    close = difflib.get_close_matches(word.lower()[:100], known, n=1, cutoff=0.7)
    return close[0] if close else None


def check_keys(table: Mapping[str, object], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            meant = meant_key(key, known)
            cure = f'did you mean "{meant}"?' if meant else f"use one of {', '.join(known)}"
            raise TorporError(f"unknown key {quoted(key)}; {cure}")


def as_text(value: object) -> str:
    """Numbers pass too, so that `battery = 2600` is told that it lacks a unit."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TorporError(f"{quoted(value)} is the wrong kind of value; write one text or number")
    if isinstance(value, int) and value.bit_length() > 64:
        raise TorporError("the number is too large")
    return str(value)


def as_name(value: object) -> str:
    name = as_text(value)
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).replace("\u00a0", " ")
    if not 0 < len(name) <= _LONGEST_NAME:
        raise TorporError(f"has {len(name)} characters; use 1 to {_LONGEST_NAME}")
    if not name.isprintable() and not re.sub(_JOINERS, "", name).isprintable():
        raise TorporError(f"{quoted(name)} holds a control or invisible character; remove it")
    return name


def as_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise TorporError(f"{quoted(value)} is neither true nor false; write one, without quotes")
    return value


def as_position(value: object, notation: Notation = Notation.USUAL) -> tuple[float, float]:
    """Two distances, in a list or, as a node list has them, in one text."""
    parts = value
    if isinstance(value, str) and len(value) < 200:
        parts = _AFTER_A_UNIT.split(value.strip(" []()\"'"))
    if not isinstance(parts, list) or len(parts) != 2:
        raise TorporError(
            f"{quoted(value)} is no position; give the distances east and north of the origin, "
            'like ["6.3 km", "-200 m"]'
        )
    return _offset_m(parts[0], notation), _offset_m(parts[1], notation)


def _offset_m(value: object, notation: Notation) -> float:
    text = as_text(value)
    if text == "0":
        return 0.0
    negative = text.startswith(("-", "\u2212"))
    metres = parse_either(text[negative:], ("distance",), notation)[0]
    if metres > FARTHEST_M:
        raise TorporError(f"{quoted(value)} is out of range; give at most 1000 km")
    return -metres if negative and metres else metres


def as_path(value: object) -> str:
    text = as_text(value)
    if not text.isprintable() or not 0 < len(text.encode()) <= _LONGEST_PATH_BYTES:
        raise TorporError(f"{quoted(text)} is no usable name; write paths with / between folders")
    return text


def as_choice(value: object, choices: Collection[str]) -> str:
    word = as_text(value)
    for choice in choices:
        if choice.lower() == word.lower():
            return choice
    raise TorporError(f"{quoted(word)} is not known; use one of {', '.join(choices)}")


def as_number(value: object, least: float, most: float, notation: Notation) -> float:
    number = parse_number(as_text(value), notation)
    if not least <= number <= most:
        raise TorporError(f"{quoted(value)} is out of range; give {least:.10g} to {most:.10g}")
    return number


def as_whole(value: object, least: int, most: int, notation: Notation = Notation.USUAL) -> int:
    number = as_number(value, least, most, notation)
    if not number.is_integer():
        raise TorporError(f"{quoted(value)} is not a whole number; give {least} to {most}")
    return int(number)


def as_positive(value: object, kinds: tuple[str, ...], notation: Notation) -> tuple[float, str]:
    amount, kind = parse_either(as_text(value), kinds, notation)
    if not amount:
        raise TorporError(f"{quoted(value)} is zero; give a positive {kind}")
    return amount, kind
