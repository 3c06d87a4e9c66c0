"""What a node's image needs for its sensors."""

import re
from collections.abc import Sequence

from torpor.boards import Board
from torpor.boards.chips import MCU_PINS
from torpor.errors import TorporError
from torpor.sensors.kinds import KINDS
from torpor.sensors.modbus import modbus_argument
from torpor.sensors.model import USER_KIND, Sensor
from torpor.sensors.supplies import Rail, rails, rails_by_sensor
from torpor_node.sensors import kinds as device
from torpor_node.sensors.settings import Setting, Supply, SwitchSetting, WatchSettings

# What a switch may cost ahead of the budget, in boots: a cloudburst, or a day of a busy door. Two
# switches together stay well inside the ledger's reserve.
_ALLOWANCE_BOOTS = {"pulses": 2048, "contact": 256}
_ALLOWANCE_OF_BATTERY = 0.0025
_TWINS = ("sht3x", "sht4x", "bmp280", "bme280")  # pairs that share a driver
_HOLDS = re.compile(r"\bhold\s*=")  # in a user's code


def sensor_settings(sensors: Sequence[Sensor], *, watched: bool = False) -> tuple[Setting, ...]:
    """For torpor_node.sensors.sample. If `watched`, long warm-ups are over when a sample begins."""
    fed, settings = rails_by_sensor(sensors), []
    for index, sensor in enumerate(sensors):
        rail = fed.get(index)
        warm_up_s = 0 if watched and rail and rail.lead_s else sensor.warm_up_s
        settings.append(
            (
                device.SENSOR_USER if sensor.kind == USER_KIND else KINDS[sensor.kind].code,
                _argument(index, sensors),
                len(sensor.fields),
                _supply(rail) if rail else None,
                round(warm_up_s * 1e3),
                round(sensor.charge_c * 1e9),
                round((rail.current_a if rail else sensor.current_a) * 1e9),
                sensor.curves,
            )
        )
    return tuple(settings)


def is_battery_only(sensors: Sequence[Sensor]) -> bool:
    return [(sensor.kind, sensor.curves) for sensor in sensors] == [("battery", ())]


def needs_watch(sensors: Sequence[Sensor]) -> bool:
    return any(sensor.switch for sensor in sensors) or any(rail.lead_s for rail in rails(sensors))


def watch_settings(sensors: Sequence[Sensor], board: Board, battery_c: float) -> WatchSettings:
    figures, chip = board.figures, board.mcu.chip
    switches = [(index, sensor) for index, sensor in enumerate(sensors) if sensor.switch]
    # ext1 lets more of the chip sleep than ext0, but keeps hold of a pin that is an input only.
    reasons = [device.WAKE_BY_EXT1, device.WAKE_BY_EXT0]
    if switches and switches[0][1].pin in MCU_PINS[chip].input_only:
        reasons.reverse()
    settings: list[SwitchSetting] = []
    for reason, (index, sensor) in zip(reasons, switches, strict=False):
        assert sensor.switch
        assert sensor.pin is not None
        boots_c = _ALLOWANCE_BOOTS[sensor.kind] * figures.boot_time_s * figures.boot_current_a
        settings.append(
            (
                1 << index,
                sensor.pin,
                device.WAKE_BY_GPIO if chip == "esp32c3" else reason,
                sensor.switch.internal_pull_up,
                chip != "esp32",
                round(sensor.switch.debounce_s * 1e3),
                sensor.kind == "pulses",
                int(not sensor.switch.rests_closed),
                round(sensor.switch.closed_current_a * 1e9),
                round(min(boots_c, _ALLOWANCE_OF_BATTERY * battery_c) * 1e9),
            )
        )
    slow = [i for i, sensor in enumerate(sensors) if sensor.kind not in ("battery", "contact")]
    return {
        "switches": tuple(settings),
        "warm_ups": tuple(
            (round(r.lead_s * 1e3), _supply(r), _bits(r.members), round(r.current_a * 1e9))
            for r in rails(sensors)
            if r.lead_s
        ),
        "not_in_events": _bits(slow),
    }


def sensor_modules(sensors: Sequence[Sensor]) -> list[str]:
    """The device modules that every wake of this node loads."""
    if not sensors or is_battery_only(sensors):
        return []
    names = {"sample", *("watch", "events", "switch", "supply") * needs_watch(sensors)}
    for index, sensor in enumerate(sensors):
        names.update(("user",) if sensor.kind == USER_KIND else KINDS[sensor.kind].modules)
        names.update(["supply"] * bool(sensor.supply), ["curve"] * bool(sensor.curves))
        if _probe_places(index, sensors):
            names.add("probes")
    shared = {"sample", "watch", "events", "switch", "supply", "curve"}
    return sorted(
        f"torpor_node.sensors.{'drivers.' * (name not in shared)}{name}" for name in names
    )


def sensor_files(sensors: Sequence[Sensor]) -> dict[str, str]:
    """The source of users' files and their drivers, by the module name that each has on the node.

    Raises if one of them has an import that would fail there.
    """
    files: dict[str, str] = {}
    for index, sensor in enumerate(sensors):
        if sensor.import_fault:
            raise TorporError(sensor.import_fault)
        if sensor.kind == USER_KIND:
            files[_user_module(index)] = sensor.source
        for name, source in sensor.drivers:
            if files.setdefault(name, source) != source:
                raise TorporError(f"two sensors of a node bring different {name}.py; rename one")
    return files


def sensor_board(board: Board, sensors: Sequence[Sensor], phase_pins: Sequence[int] = ()) -> Board:
    """The board without the outputs that its sensors switch, which parking must leave alone, and
    with the deep-sleep hold that their pins need."""
    switched = {sensor.supply.pin for sensor in sensors if sensor.supply}
    outputs = tuple(output for output in board.outputs if output.pin not in switched)
    held = switched - {output.pin for output in board.outputs if output.off_when_floating}
    held |= {rail.supply.pin for rail in rails(sensors) if rail.lead_s} | set(phase_pins)
    held |= {pin for sensor in sensors if not sensor.supply for pin in sensor.driven_pins}
    users = (text for sensor in sensors for text in (sensor.source, *dict(sensor.drivers).values()))
    hold = any(map(_HOLDS.search, users)) or not held <= MCU_PINS[board.mcu.chip].wake
    changes = {"outputs": outputs, "hold_all_pins": hold or board.hold_all_pins}
    return board.model_copy(update=changes) if switched or hold else board


def _bits(indices: Sequence[int]) -> int:
    return sum(1 << index for index in indices)


def _supply(rail: Rail) -> Supply:
    return rail.supply.pin, rail.supply.on_level, rail.lines


def _probe_places(index: int, sensors: Sequence[Sensor]) -> tuple[int, int, int] | None:
    """For the `probes` driver, if the sensor is one of several nameless probes on a wire."""
    nameless = [(s.pin, i) for i, s in enumerate(sensors) if s.kind == "ds18b20" and not s.address]
    nameless.sort(key=lambda probe: probe[0] or 0)
    wire = [8 * slot for slot, (pin, _) in enumerate(nameless) if pin == sensors[index].pin]
    if len(wire) < 2:
        return None
    return wire[0], 8 * nameless.index((sensors[index].pin, index)), wire[-1] + 8


def _argument(index: int, sensors: Sequence[Sensor]) -> object:
    sensor = sensors[index]
    if sensor.kind == USER_KIND:
        return _user_module(index), tuple(10**decimals for decimals in sensor.source_decimals)
    if sensor.switch:
        slot = sum(bool(other.switch) for other in sensors[:index])
        return sensor.pin, sensor.switch.internal_pull_up, slot, sensor.kind == "pulses"
    if sensor.kind == "ds18b20":
        rom = sensor.address and sensor.address.to_bytes(8, "big")
        return sensor.pin, sensor.bits, rom, _probe_places(index, sensors)
    if sensor.modbus:
        return modbus_argument(sensor)
    if sensor.address is not None:
        variant = (sensor.kind in ("sht4x", "bme280"),) if sensor.kind in _TWINS else ()
        return sensor.pin, sensor.clock_pin, sensor.address, *variant
    return (
        sensor.pin if sensor.clock_pin is None else (sensor.pin, sensor.clock_pin, sensor.has_pulls)
    )


def _user_module(index: int) -> str:
    """Not the file's own name, which might be that of a module it imports, such as dht.py."""
    return f"user_sensor_{index}"
