"""What a self-test is asked to do, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from torpor.fleet.model import Gateway
from torpor.sensors import Sensor

Verdict = Literal["ok", "warning", "failed"]
Finding = tuple[Verdict, str]


@dataclass(frozen=True, slots=True)
class Extras:
    transmit: bool = False  # one frame, to try CAD_LBT
    battery_v: float | None = None  # by the user's meter
    sensors: tuple[Sensor, ...] = ()
    # With no sensors given: those of the node that a board's label names, if any.
    sensors_by_label: Callable[[bytes], tuple[Sensor, ...]] = lambda label: ()
    gateway: tuple[Gateway, bytes] | None = None  # and its key: the board is flashed as that one


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    verdict: Verdict
    detail: str


@dataclass
class Outcome:
    checks: list[Check] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)  # named as in `Figures`
    keys: dict[str, dict[str, object]] = field(default_factory=dict)  # of a board file, by table

    @property
    def passed(self) -> bool:
        return all(check.verdict != "failed" for check in self.checks)
