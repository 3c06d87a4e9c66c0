"""What a node's sensors add to its wakes and to its sleep."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from torpor.sensors.model import Sensor, Switch
from torpor.sensors.settings import is_battery_only, needs_watch, sensor_modules
from torpor.sensors.supplies import padded_s, rails, rails_by_sensor

# What each device module adds to a boot, in ms. These and the counts of calls are fitted to the
# testbed; benchmarks/sensor_charge.py shows what is left over.
_LOAD_MS = {
    "adc": 0.17,
    "bh1750": 0.31,
    "bme280": 1.57,
    "chip": 0.24,
    "curve": 0.2,
    "dht22": 0.5,
    "ds18b20": 1.0,
    "events": 1.3,
    "hx711": 0.61,
    "i2c": 0.4,
    "modbus": 1.5,
    "probes": 1.45,
    "sample": 1.5,
    "scd4x": 0.96,
    "sht": 0.59,
    "supply": 0.29,
    "switch": 2.06,
    "ultrasonic": 0.35,
    "user": 0.9,
    "watch": 4.4,
    "wire": 0.48,
}
_SAMPLING_CALLS = 8
_CALLS_PER_SENSOR = 7
_CALLS_PER_CURVE = 8
_CALLS_PER_SUPPLY = 38
_WATCHING_CALLS = 80
_CALLS_PER_SWITCH = 55
_CALLS_PER_USERS_FILE = 110  # to import it, and tidy up after it
_WAIT_MARGIN_S = 0.001  # which the node adds to each wait
_SHORTEST_LIGHT_SLEEP_S = 0.0033
_PIN_WAKE_S = 0.012
_SAVING_S = 0.028  # of a total to flash


@dataclass(frozen=True, slots=True)
class SensorCosts:
    """Times and charges are those of one sample."""

    awake_s: float  # the processor runs
    load_s: float  # added to every boot by the drivers' code
    light_sleep_s: float
    light_sleeps: int  # each costs a way into light sleep and out again
    deep_sleep_s: float  # the longest warm-up that the node spends in deep sleep
    charge_c: float  # what the sensors and their rails draw themselves
    sleep_current_a: float  # idle sensors, closed switches, and being ready to wake by a pin
    pin_wakes_hz: float  # boots that a switch causes, each with `pin_wake_s` of running
    pin_wake_s: float
    events_hz: float  # those of them that also send, and listen for the answer
    extra_boots: int = 0  # of a sample: one to begin each of those warm-ups
    steady_current_a: float = 0.0  # the part of `sleep_current_a` that flows in a wake too

    @property
    def duration_s(self) -> float:
        return self.awake_s + self.light_sleep_s + self.deep_sleep_s


def sensor_costs(sensors: Sequence[Sensor]) -> SensorCosts:
    awake_s, light_sleep_s, light_sleeps, spans_s = _timeline(sensors)
    fed = rails(sensors)
    charge_c = sum(sensor.charge_c for sensor in sensors)
    for rail in fed:
        starts_s, ends_s = zip(*(spans_s[index] for index in rail.members), strict=True)
        charge_c += rail.current_a * (rail.lead_s + max(ends_s) - min(starts_s))
    sleep_current_a = 0.0
    for sensor, (start_s, end_s) in zip(sensors, spans_s, strict=True):
        if not sensor.supply:
            charge_c += sensor.current_a * (end_s - start_s)
            sleep_current_a += sensor.idle_current_a

    switches = [(sensor.kind, sensor.switch) for sensor in sensors if sensor.switch]
    waking_a = max((switch.wake_current_a for _, switch in switches), default=0.0)
    sleep_current_a += sum(switch.closed_current_a * switch.rests_closed for _, switch in switches)
    pin_wakes_hz = sum(switch.events_hz for _, switch in switches)
    running = sum(switch.events_hz * _pin_wake_s(kind, switch) for kind, switch in switches)
    leads_s = {rail.lead_s for rail in fed if rail.lead_s}
    return SensorCosts(
        awake_s=awake_s + _calls_around(sensors) * sensors[0].call_time_s if sensors else 0.0,
        load_s=sum(_LOAD_MS[name.rpartition(".")[2]] for name in sensor_modules(sensors)) / 1e3,
        light_sleep_s=light_sleep_s,
        light_sleeps=light_sleeps,
        deep_sleep_s=max(leads_s, default=0.0),
        charge_c=charge_c,
        sleep_current_a=sleep_current_a + waking_a,
        pin_wakes_hz=pin_wakes_hz,
        pin_wake_s=running / pin_wakes_hz if pin_wakes_hz else 0.0,
        events_hz=sum(switch.events_hz for kind, switch in switches if kind == "contact"),
        extra_boots=len(leads_s),
        steady_current_a=sleep_current_a,
    )


def _calls_around(sensors: Sequence[Sensor]) -> int:
    """What a wake does for its sensors besides running their drivers."""
    if is_battery_only(sensors):
        return 0
    calls = _SAMPLING_CALLS + _WATCHING_CALLS * needs_watch(sensors)
    for sensor in sensors:
        calls += _CALLS_PER_SENSOR + _CALLS_PER_CURVE * len(sensor.curves)
        calls += _CALLS_PER_SUPPLY * bool(sensor.supply) + _CALLS_PER_SWITCH * bool(sensor.switch)
        calls += _CALLS_PER_USERS_FILE * (bool(sensor.source) + len(sensor.drivers))
    return calls


def _pin_wake_s(kind: str, switch: Switch) -> float:
    """A contact settles while its event is sent."""
    return _PIN_WAKE_S + (switch.debounce_s + _SAVING_S if kind == "pulses" else 0)


def _timeline(sensors: Sequence[Sensor]) -> tuple[float, float, int, list[tuple[float, float]]]:
    """As torpor_node.sensors.sample takes turns: the time awake and in light sleep, the number of
    light sleeps, and when each sensor begins and ends."""
    fed = rails_by_sensor(sensors)
    queue = []
    for index, sensor in enumerate(sensors):
        # Pairs of work and the wait after it. Most of a driver's work follows its last wait.
        steps = [(0.0, wait_s) for wait_s in sensor.waits_s] + [(sensor.duration_s, 0.0)]
        if sensor.warm_up_s and not fed[index].lead_s:
            steps.insert(0, (0.0, sensor.warm_up_s))
        queue.append((0.0, index, steps))
    now_s = light_sleep_s = 0.0
    light_sleeps = 0
    spans_s: dict[int, tuple[float, float]] = {}
    while queue:
        due_s, index, steps = heapq.heappop(queue)
        if due_s - now_s >= _SHORTEST_LIGHT_SLEEP_S:
            light_sleep_s, light_sleeps = light_sleep_s + due_s - now_s, light_sleeps + 1
        start_s = max(now_s, due_s)
        work_s, wait_s = steps.pop(0)
        now_s = start_s + work_s
        spans_s[index] = spans_s.get(index, (start_s,))[0], now_s
        if steps:
            heapq.heappush(queue, (now_s + padded_s(wait_s) + _WAIT_MARGIN_S, index, steps))
    return now_s - light_sleep_s, light_sleep_s, light_sleeps, [spans_s[i] for i in sorted(spans_s)]
