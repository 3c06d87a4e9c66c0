"""The part of a node's settings that describes its sensors. Types only."""

from collections.abc import Iterator
from typing import Any, NotRequired, TypedDict

Values = list[int | None]
Steps = Iterator[int | Values]  # what a driver yields: waits in ms, and at last its values
# The least and the greatest result that can be true, and points of raw value and result.
Curve = tuple[int, int, tuple[tuple[int, int], ...]]
# The GPIO that switches it, that pin's level when on, and the other GPIOs of what it feeds.
Supply = tuple[int, int, tuple[int, ...]]
# Kind, the driver's argument, number of fields, supply, warm-up in ms, the part's own charge in nC,
# the nA that flow while it is read or its supply is on, and no curves or one for each field.
Setting = tuple[int, Any, int, Supply | None, int, int, int, tuple[Curve | None, ...]]
# Its sensor's bit, GPIO, wake reason, whether the internal pull-up is used, whether the pad is
# held in sleep, debounce in ms, whether it counts, level at rest, nA when closed, allowance in nC.
SwitchSetting = tuple[int, int, int, bool, bool, int, bool, int, int, int]


class WatchSettings(TypedDict):
    switches: tuple[SwitchSetting, ...]
    # For each long one: its ms, the supply, the bits of its sensors, and their nA.
    warm_ups: tuple[tuple[int, Supply, int, int], ...]
    not_in_events: int  # the bits of the sensors that an event leaves out


class SensorSettings(TypedDict):
    sensors: NotRequired[tuple[Setting, ...]]  # not if the battery is all
    layout: int
    watch: NotRequired[WatchSettings]  # only if a sensor ends a sleep early, or warms up during one
