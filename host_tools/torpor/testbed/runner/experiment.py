"""One measured run of a fleet, set beside its plan."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from torpor.errors import TorporError
from torpor.fleet import Node
from torpor.plan import NodePlan, Plan, plan_fleet
from torpor.schedule.ages import Age, AgeSums, weighted_mean
from torpor.schedule.warm_up import default_warm_up_s
from torpor.sensors import decode_values, fault_in_line, set_aside
from torpor.testbed.runner.incidents import Incident, schedule_incidents
from torpor.testbed.runner.network import Testbed
from torpor.testbed.runner.observer import Delivery, Event

_PROGRESS_STEPS = 200
_TOTALS = ("received", "damaged", "rejected", "withheld", "late", "faults")


@dataclass(frozen=True, slots=True)
class NodeResult:
    """Simulated figures are None where too little was delivered to tell."""

    name: str
    weight: float
    delivered: int
    peak_age_s: float | None
    peak_age_error_s: float | None  # standard error
    mean_age_s: float | None
    predicted_peak_age_s: float  # math.inf if the plan has it out of range
    mean_current_a: float
    predicted_current_a: float
    budget_current_a: float
    died_at_s: float | None
    predicted_mean_age_s: float = math.inf
    last_delivered_s: float | None = None
    charge_per_wake_c: float | None = None  # beyond the sleep current, for each frame sent
    updated_at_s: float | None = None
    values: dict[str, float | None] | None = field(default=None, hash=False)  # the last reading
    sensor_faults: tuple[str, ...] = ()
    gateway: str | None = None  # the one that heard its newest reading


@dataclass(frozen=True)
class Result:
    interpreter: str
    seed: int
    duration_s: float
    warm_up_s: float
    plan: Plan
    nodes: list[NodeResult]
    deliveries: dict[str, list[Delivery]]
    schedules: list[Event]  # of the first gateway
    gateway_totals: Event  # over all gateways, and all of their starts
    age_sums: dict[str, AgeSums] = field(default_factory=dict)
    incidents: Sequence[Incident] = ()
    gateways: Sequence[str] = ()

    @property
    def peak_age(self) -> Age:
        return weighted_mean((n.weight, self.age_sums[n.name].peak_age()) for n in self.nodes)

    @property
    def mean_age(self) -> Age:
        return weighted_mean((n.weight, self.age_sums[n.name].mean_age()) for n in self.nodes)

    @property
    def weighted_peak_age_s(self) -> float | None:
        if any(node.peak_age_s is None for node in self.nodes):
            return None
        return sum(node.weight * (node.peak_age_s or 0) for node in self.nodes)

    def as_json(self) -> dict[str, Any]:
        schedule_keys = ("x", "beta", "eps", "exchange_us", "feedback_every", "nodes")
        return {
            "interpreter": self.interpreter,
            "seed": self.seed,
            "duration_s": self.duration_s,
            "warm_up_s": self.warm_up_s,
            "weighted_peak_age_s": self.weighted_peak_age_s,
            "predicted_weighted_peak_age_s": _finite(self.plan.weighted_peak_age_s),
            "peak_age": self.peak_age.as_json() | {"predicted_s": _finite(self.plan.peak_age_s)},
            "mean_age": self.mean_age.as_json() | {"predicted_s": _finite(self.plan.mean_age_s)},
            "events": [{"time_s": each.time_s, "event": each.event} for each in self.incidents],
            "schedule": {k: self.schedules[-1][k] for k in schedule_keys}
            if self.schedules
            else None,
            "gateway": {key: self.gateway_totals.get(key, 0) for key in _TOTALS},
            "nodes": [
                {key: _finite(value) for key, value in asdict(node).items()} for node in self.nodes
            ],
        }


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def run_experiment(
    bed: Testbed,
    duration_s: float,
    warm_up_s: float | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
    incidents: Sequence[Incident] = (),
) -> Result:
    """Run a new testbed. The warm-up is part of the duration, and is left out of the figures."""
    plan = plan_fleet(bed.fleet)
    if warm_up_s is None:
        peaks_s = (group.peak_age_s for group in plan.groups if math.isfinite(group.peak_age_s))
        warm_up_s = default_warm_up_s(max(peaks_s, default=0), duration_s)
    schedules: list[Event] = []
    statuses: dict[str, Event] = {}  # the last of each boot

    def note(event: Event) -> None:
        if event["event"] == "schedule" and event["gateway"] == bed.fleet.gateways[0].name:
            schedules.append(event | {"time_s": bed.now_s})
        elif event["event"] == "status":
            statuses[event["boot"]] = event

    warm: dict[str, tuple[float, int]] = {}  # charge and frames

    def end_warm_up() -> None:
        for name, device in bed.nodes.items():
            warm[name] = device.meter.charge_c, bed.observer.frames_sent[name]

    bed.observer.on_event.append(note)
    bed.clock.call_at(round(warm_up_s * 1e6), end_warm_up)
    schedule_incidents(bed, incidents)
    for step in range(1, _PROGRESS_STEPS + 1):
        bed.run(duration_s * step / _PROGRESS_STEPS - bed.now_s)
        bed.raise_if_crashed()
        on_progress(step / _PROGRESS_STEPS)

    return Result(
        interpreter=bed.interpreter.name,
        seed=bed.seed,
        duration_s=duration_s,
        warm_up_s=warm_up_s,
        plan=plan,
        nodes=[
            _node_result(bed, node, plan.node(node.name), warm_up_s, *warm[node.name])
            for node in bed.fleet.nodes
        ],
        deliveries=bed.observer.deliveries,
        schedules=schedules,
        gateway_totals={key: sum(each[key] for each in statuses.values()) for key in _TOTALS},
        age_sums={name: bed.observer.age_sums(name, warm_up_s, duration_s) for name in bed.nodes},
        incidents=incidents,
        gateways=list(bed.gateways),
    )


def _node_result(
    bed: Testbed, node: Node, planned: NodePlan, warm_up_s: float, warm_c: float, warm_frames: int
) -> NodeResult:
    name, observer = node.name, bed.observer
    device, deliveries, sensors = bed.nodes[name], observer.deliveries[name], bed.sensors[name]
    drawn_c, frames = device.meter.charge_c - warm_c, observer.frames_sent[name] - warm_frames
    asleep_c = node.sleep_current_a * ((device.died_at_s or bed.now_s) - warm_up_s)
    values = None
    if name in observer.last_values:
        with suppress(TorporError):  # its last reading is from before an update of its sensors
            values = decode_values(sensors, observer.last_values[name])
    faults = [fault_in_line(sensors, error.line) for error in device.errors()]
    fields = [each for sensor in sensors for each in sensor.fields]
    faults += set_aside(fields, observer.failing_sensors.get(name, 0)).items()
    return NodeResult(
        name=name,
        weight=planned.weight,
        **asdict(observer.ages(name, warm_up_s, bed.now_s)),
        predicted_peak_age_s=planned.peak_age_s,
        mean_current_a=drawn_c / (bed.now_s - warm_up_s),
        predicted_current_a=planned.mean_current_a,
        budget_current_a=planned.budget_current_a,
        died_at_s=device.died_at_s,
        predicted_mean_age_s=planned.mean_age_s,
        last_delivered_s=deliveries[-1].delivered_s if deliveries else None,
        charge_per_wake_c=(drawn_c - asleep_c) / frames if frames else None,
        updated_at_s=bed.updated_at_s.get(name),
        values=values,
        sensor_faults=tuple(dict.fromkeys(": ".join(fault) for fault in faults if fault)),
        gateway=observer.gateway_of.get(name),
    )
