"""The flags that set a virtual network's weather and links."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.testbed.medium.recorded_link import RecordedLink, read_link
from torpor.testbed.medium.weather import Weather

_TEMPERATURES_C = (-40, 85)  # the chips' ratings
_DEEPEST_FADING_DB = 30


@dataclass(frozen=True, slots=True)
class Conditions:
    weather: Weather | None = None
    fading_db: float = 0.0
    loss: float = 0.0
    link: RecordedLink | None = None

    def options(self) -> dict[str, Any]:
        """For a `Testbed`."""
        return {name: getattr(self, name) for name in self.__slots__}


def add_condition_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--temperature",
        type=float,
        metavar="CELSIUS",
        help="the air's mean, about which each day swings by 8 K (default: a steady room)",
    )
    parser.add_argument(
        "--fading",
        type=float,
        default=0.0,
        metavar="DB",
        help="how far each path's loss wanders, as a standard deviation (default: not at all)",
    )
    parser.add_argument(
        "--loss", metavar="SHARE", help="lose this share of all frames at random, as 0.3 or 30%%"
    )
    parser.add_argument(
        "--link", type=Path, metavar="FILE", help="replay a real link's record (CSV) on every path"
    )


def parse_conditions(args: argparse.Namespace) -> Conditions:
    coldest_c, hottest_c = _TEMPERATURES_C
    if args.temperature is not None and not coldest_c <= args.temperature <= hottest_c:
        raise TorporError(f"--temperature is in °C, from {coldest_c} to {hottest_c}; try -10")
    if not 0 <= args.fading <= _DEEPEST_FADING_DB:
        raise TorporError(f"--fading is in dB, from 0 to {_DEEPEST_FADING_DB}; try 4")
    return Conditions(
        None if args.temperature is None else Weather(args.temperature),
        args.fading,
        0.0 if args.loss is None else _share(args.loss),
        read_link(args.link) if args.link else None,
    )


def _share(text: str) -> float:
    number = text.strip().removesuffix("%")
    try:
        share = float(number) / (100 if "%" in text else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise TorporError(f"--loss {quoted(text)} is no share from 0 to 1; try 0.3 or 30%")
    return share
