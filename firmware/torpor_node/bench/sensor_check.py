"""The board's side of the self-test of sensors. It only observes; the host judges."""

from time import sleep_ms

from machine import Pin

from torpor_node.memory.state import State
from torpor_node.sensors.drivers.i2c import open_i2c
from torpor_node.sensors.drivers.probes import search_probes
from torpor_node.sensors.kinds import (
    SENSOR_BH1750,
    SENSOR_BME280,
    SENSOR_DS18B20,
    SENSOR_SCD4X,
    SENSOR_SHT,
    SENSOR_SWITCH,
)
from torpor_node.sensors.parking import park_sensors
from torpor_node.sensors.sample import sensor_steps
from torpor_node.sensors.supply import switch_supply

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_node.sensors.settings import Setting


def check_sensors(settings: "tuple[Setting, ...]") -> "list[dict[str, Any]]":
    """For each sensor its `values` or its `error`, and what else was seen on its wires."""
    park_sensors(settings)
    results = []
    for setting in settings:
        kind, argument, _, supply = setting[:4]
        result: "dict[str, Any]" = {}
        try:
            if kind == SENSOR_SWITCH:
                pin = Pin(argument[0], Pin.IN, Pin.PULL_UP if argument[1] else None, hold=False)  # type: ignore[arg-type, call-arg]
                sleep_ms(10)
                result["level"] = pin()
            else:
                result["values"] = _sample(setting)
        except (Exception, SystemExit) as error:
            result["error"] = repr(error)
        if kind == SENSOR_DS18B20:
            result["found"] = _probes(argument[0])
        elif "error" in result and kind in (SENSOR_SHT, SENSOR_BME280, SENSOR_BH1750, SENSOR_SCD4X):
            result["found"] = _addresses(argument[0], argument[1])
            result["found_crossed"] = _addresses(argument[1], argument[0])
        if supply:
            switch_supply(supply, False)
        results.append(result)
    return results


def _sample(setting: "Setting") -> "Any":
    for step in sensor_steps(setting, State(b""), 0):
        if not isinstance(step, int):
            return step
        sleep_ms(step + 1)
    return None


def _addresses(sda: int, scl: int) -> "list[int]":
    try:
        return list(open_i2c(sda, scl).scan())
    except OSError:
        return []


def _probes(gpio: int) -> "list[int]":
    try:
        return [int.from_bytes(rom, "big") for rom in search_probes(Pin(gpio))]
    except OSError:
        return []
