"""Where each wake's time and charge went, by the meter and the cost model.

wakes = record_wakes(bed.nodes["well"], bed.clock)
bed.run(3600)
print(mean_wake(wakes).table())
"""

import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from torpor.testbed.medium.clock import Clock
from torpor.testbed.runner.device import Device
from torpor.testbed.standin import wire

_ENDINGS = ("booting", "deep sleep", "off")


def _totals() -> defaultdict[str, float]:
    return defaultdict(float)


@dataclass
class Wake:
    """From a reset to deep sleep."""

    start_s: float
    state_s: defaultdict[str, float] = field(default_factory=_totals)  # by Device.state
    charges_c: defaultdict[str, float] = field(default_factory=_totals)  # the same, and "parts"
    work_s: defaultdict[str, float] = field(default_factory=_totals)  # "start", and wire.WORK

    @property
    def loaded_s(self) -> float:
        return self.state_s["booting"]

    @property
    def duration_s(self) -> float:
        return sum(self.state_s.values())

    @property
    def charge_c(self) -> float:
        return sum(self.charges_c.values())

    def table(self) -> str:
        waiting_s = self.loaded_s + self.state_s["awake"] - sum(self.work_s.values())
        rows = [
            f"{name:<16}{1e3 * self.state_s.get(name, 0):9.2f} ms{1e3 * charge_c:9.3f} mC"
            for name, charge_c in self.charges_c.items()
        ]
        rows.append(f"{'in all':<16}{1e3 * self.duration_s:9.2f} ms{1e3 * self.charge_c:9.3f} mC")
        rows += [
            f"  {name:<14}{1e3 * time_s:9.2f} ms"
            for name, time_s in (*self.work_s.items(), ("waiting awake", waiting_s))
        ]
        return "\n".join(rows)


def record_wakes(device: Device, clock: Clock) -> list[Wake]:
    """The list gains each wake that ends in deep sleep. "parts" is the radio and the sensors."""
    wakes: list[Wake] = []
    wake: Wake | None = None
    state, since_us, metered_c, processor_a = "", 0, 0.0, 0.0

    def note_state(new_state: str) -> None:
        nonlocal wake, state, since_us, metered_c, processor_a
        if wake:
            span_s = (clock.now_us - since_us) / 1e6
            wake.state_s[state] += span_s
            wake.charges_c[state] += processor_a * span_s
            wake.charges_c["parts"] += device.meter.charge_c - metered_c - processor_a * span_s
            if new_state == "deep sleep":
                wakes.append(wake)
        if new_state in _ENDINGS:
            wake = Wake(clock.now_us / 1e6) if new_state == "booting" else None
        state, since_us = new_state, clock.now_us
        metered_c, processor_a = device.meter.charge_c, device.meter.processor_a

    def note_operation(code: int, _: int, data: bytes) -> None:
        if code == wire.SPENT and wake:
            times_us = (device.boot_timing.start_us, *struct.unpack(wire.SPENT_FORMAT, data))
            for name, time_us in zip(("start", *wire.WORK), times_us, strict=True):
                wake.work_s[name] = time_us / 1e6

    device.on_state.append(note_state)
    device.on_operation.append(note_operation)
    return wakes


def mean_wake(wakes: Sequence[Wake]) -> Wake:
    mean = Wake(wakes[0].start_s)
    for wake in wakes:
        for name in ("state_s", "charges_c", "work_s"):
            for key, value in getattr(wake, name).items():
                getattr(mean, name)[key] += value / len(wakes)
    return mean
