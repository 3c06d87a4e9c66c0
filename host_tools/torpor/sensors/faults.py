"""What is wrong with a sensor, in a user's words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from torpor.sensors.kinds import KINDS
from torpor.sensors.model import USER_KIND, Field, Sensor

_SET_ASIDE = (  # by the first of its eight bits
    (0, "hung or reset the node, and is left out for a day; check its wiring and DURATION_S"),
    (8, "costs more than the battery allows, so changes are missed; check the switch and cable"),
)
_LINE = re.compile(r"sensor ([0-7]): (.+)")
_SHORTED = "is held low; look for a short to ground, or a missing pull-up resistor"
_NO_ANSWER = "does not answer; check its power, its ground and {wires}"
_NOISY = "answers with damaged data; shorten the cable, and check the pull-up resistors"
_CAUSES = {  # by a part of what the driver raised
    "SDA low": f"SDA (GPIO {{pin}}) {_SHORTED}",
    "SCL low": f"SCL (GPIO {{clock}}) {_SHORTED}",
    "line low": f"GPIO {{pin}} {_SHORTED}",
    "line high": "GPIO {pin} stays high; check that echo and trigger are not crossed",
    "garbled": "answers with damaged data; check baud and parity, and that A and B are not crossed",
    "refused 1'": "does not know this function; try the other of function = 3 and 4",
    "refused 2'": "has no such register; check register, which counts from 0, type and function",
    "refused": "reports a fault of its own; check the sensor, and its warm_up",
    "no answer": _NO_ANSWER,
    "(19": _NO_ANSWER,  # ENODEV
    "(116": _NO_ANSWER,  # ETIMEDOUT
    "bad CRC": _NOISY,
    "checksum": _NOISY,
    "unsteady": _NOISY,
    "not ready": "does not finish its measurement; check that its supply is strong enough",
    "lost power": "loses power while it measures; connect its VDD wire to 3.3 V",
    "other chip": "another chip has this address; check the sensor's kind",
    "fixed resolution": "this probe measures with 12 bits only; remove `bits`",
    "probe count": "the wire has more or fewer probes than the fleet file; check each",
    "out of range": "gives a value that cannot be true; check the sensor, and what it faces",
    "(-258": "this chip's ADC has no calibration; use another board",
}


@dataclass(frozen=True, slots=True)
class SensorCheck:
    name: str
    ok: bool
    text: str


def set_aside(fields: Sequence[Field], failing_sensors: int) -> dict[str, str]:
    """By field name, why a node does not use a sensor at present, from the bits that it reports."""
    return {
        field.name: reason
        for first_bit, reason in _SET_ASIDE
        for field in fields
        if failing_sensors >> first_bit + field.sensor_index & 1
    }


def fault_in_line(sensors: Sequence[Sensor], line: str) -> tuple[str, str] | None:
    """The sensor's name and its fault, if a node has printed this line for one."""
    match = _LINE.fullmatch(line.strip())
    if not match or int(match[1]) >= len(sensors):
        return None
    sensor = sensors[int(match[1])]
    return _name(sensor), _in_words(sensor, match[2])


def judge_sensors(
    sensors: Sequence[Sensor], results: Sequence[Mapping[str, Any]]
) -> list[SensorCheck]:
    """`results` come from torpor_node.bench.sensor_check."""
    return [
        SensorCheck(_name(sensor), *_judged(sensor, result))
        for sensor, result in zip(sensors, results, strict=True)
    ]


def _name(sensor: Sensor) -> str:
    first = sensor.fields[0]
    if sensor.kind == USER_KIND or len(sensor.fields) == 1:
        return first.label or first.name
    return sensor.kind


def _in_words(sensor: Sensor, raised: str) -> str:
    raised = "".join(char if char.isprintable() else " " for char in raised)
    cause = next((cause for mark, cause in _CAUSES.items() if mark in raised), None)
    if sensor.kind == USER_KIND:
        return f"read() raised {raised}" + (": no I2C part answers" * ("OSError(19" in raised))
    if cause is None:
        return f"its driver raised {raised}"
    keys = [key for key, _ in KINDS[sensor.kind].pins]
    wires = " and ".join(f"{key} = {pin}" for key, pin in zip(keys, sensor.pins, strict=False))
    if sensor.modbus:
        wires += f", and that it has address = {sensor.address} and baud = {sensor.modbus.baud}"
    return cause.format(pin=sensor.pin, clock=sensor.clock_pin, wires=wires)


def _judged(sensor: Sensor, result: Mapping[str, Any]) -> tuple[bool, str]:
    if "level" in result:
        return _judged_switch(sensor, bool(result["level"]))
    found, is_probe = result.get("found", []), sensor.kind == "ds18b20"
    codes = (
        f"; on its wire: {', '.join(f'{rom:016x}' for rom in found)}" if is_probe and found else ""
    )
    if "error" in result:
        if sensor.address in result.get("found_crossed", []):
            return False, f"SDA and SCL are crossed; swap GPIO {sensor.pin} and {sensor.clock_pin}"
        if is_probe and len(found) > 1 and sensor.address is None:
            return False, _CAUSES["probe count"] + codes
        if is_probe and found and sensor.address not in (None, *found):
            return False, f"no probe has this address{codes}"
        if not is_probe and found and sensor.address not in found:
            others = ", ".join(f"0x{address:02X}" for address in found)
            return (
                False,
                f"nothing answers at 0x{sensor.address:02X}, only at {others}; check `address`",
            )
        return False, _in_words(sensor, result["error"]) + codes
    values = list(zip(sensor.fields, result["values"], strict=True))
    if empty := [field.name for field, value in values if value is None]:
        if sensor.kind == "bme280" and empty == [sensor.fields[2].name]:
            return False, 'it has no humidity, so it is a BMP280; write kind = "bmp280"'
        cause = (
            "check its wiring, its points and its limits" if sensor.curves else "check its wiring"
        )
        return False, f"no plausible value for {', '.join(empty)}; {cause}"
    shown = (f"{value / 10**f.decimals:.{f.decimals}f} {f.unit}".strip() for f, value in values)
    return True, ", ".join(shown) + codes


def _judged_switch(sensor: Sensor, is_open: bool) -> tuple[bool, str]:
    assert sensor.switch
    text = "open" if is_open else "closed"
    if is_open == sensor.switch.rests_closed:
        text += f"; if it is at rest, look for a {'loose wire' if is_open else 'short to ground'}"
    return True, text
