"""What a sensor's table says of its pins, its address and its power."""

import re
from dataclasses import replace

from torpor.boards import Board
from torpor.boards.chips import MCU_PINS
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.sensors.entries import Table
from torpor.sensors.kinds import ONE_WIRE_BYTE_S, ONE_WIRE_RESET_S, Kind
from torpor.sensors.model import Sensor, Supply, Switch
from torpor.sensors.pins import Use, parse_pin

POWER_KEYS = ("power", "power_level", "warm_up", "current", "sleep_current")
SWITCH_KEYS = ("debounce", "pull_up", "rests", "per_day", "sleep_current")
LONGEST_WARM_UP_S = 120
_MOST_CURRENT_A = 1.0
_LOGIC_V = 3.3
_INTERNAL_PULL_OHM = 45e3
# An ESP32-C3 that waits for a high level pulls the pin down, and the resistor must outweigh that.
_C3_PULL_UP_OHM = 12e3
_USUAL_SWITCH = {"pulses": (0.010, "open", 24), "contact": (0.030, "closed", 10)}
_MOST_PER_DAY = 86_400
_ROM = re.compile(r"(?:0x)?((?:[0-9a-f]{2}[-: ]?){8})")
_PROBE_FAMILIES = (0x10, 0x22, 0x28)


def with_pins(sensor: Sensor, kind: Kind, table: Table, board: Board) -> Sensor:
    if not all(key in table for key, _ in kind.pins):
        keys = ", ".join(f"{key} = GPIO" for key, _ in kind.pins)
        raise TorporError(f'its pins are missing; write {{ kind = "{sensor.kind}", {keys} }}')
    if kind.addresses:
        sensor = replace(sensor, address=_address(table, kind.addresses))
        for bus in filter(None, (board.pmu, board.display)):
            if (table.text("sda"), table.text("scl")) == (str(bus.sda), str(bus.scl)):
                if "power" in table:
                    raise TorporError(
                        "power: switched off, it would block the board's own bus; use other pins"
                    )
                return replace(sensor, pin=bus.sda, clock_pin=bus.scl)
    pin, clock_pin, *_ = *(pin_of(table, key, board, use) for key, use in kind.pins), None, None
    has_pulls = pin not in MCU_PINS[board.mcu.chip].input_only
    return replace(sensor, pin=pin, clock_pin=clock_pin, has_pulls=has_pulls)


def pin_of(table: Table, key: str, board: Board, use: Use) -> int:
    text = table.text(key)
    try:
        return parse_pin(text, board, use)
    except TorporError as error:
        raise TorporError(f"{key}: {error}") from None


def _address(table: Table, addresses: tuple[int, ...]) -> int:
    text = table.text("address", str(addresses[0])).lower()
    for address in addresses:
        if text in (str(address), hex(address)):
            return address
    choices = " or ".join(f"0x{address:02X}" for address in addresses)
    shown = f"0x{int(text):02X}" if text.isdecimal() and len(text) < 4 else quoted(text)
    raise TorporError(f"address: this part cannot have {shown}; use {choices}")


def with_probe_keys(sensor: Sensor, table: Table, call_time_s: float) -> Sensor:
    """Those of a DS18B20."""
    bits = table.whole("bits", 12, 9, 12)
    share = 2.0 ** (bits - 12)
    setting_up_s = (bits < 12) * (ONE_WIRE_RESET_S + 5 * ONE_WIRE_BYTE_S + 7 * call_time_s)
    return replace(
        sensor,
        bits=bits,
        address=_rom(table.text("address")) if "address" in table else None,
        duration_s=sensor.duration_s + setting_up_s,
        waits_s=(sensor.waits_s[0] * share,),
        charge_c=sensor.charge_c * share,
    )


def _rom(text: str) -> int:
    """Some programs print a code from its last byte on; the family and the CRC tell."""
    if match := _ROM.fullmatch(text.lower()):
        code = bytes.fromhex(re.sub("[-: ]", "", match[1]))
        for rom in (code, code[::-1]):
            if rom[0] in _PROBE_FAMILIES and not one_wire_crc(rom):
                return int.from_bytes(rom, "big")
    raise TorporError(
        f"address: {quoted(text)} is not a probe's ROM code; copy its 16 hexadecimal digits from "
        "`torpor selftest`, in quotes"
    )


def one_wire_crc(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8C * (crc & 1)
    return crc


def with_power(sensor: Sensor, power_up_s: float, table: Table, board: Board) -> Sensor:
    if "power" in table:
        warm_up_s = table.quantity("warm_up", "duration", power_up_s, 0, LONGEST_WARM_UP_S)
        sensor = replace(sensor, supply=_supply(table, board), warm_up_s=warm_up_s)
        if "sleep_current" in table:
            raise TorporError("sleep_current: a sensor that is switched off draws none; remove it")
    elif needy := next((key for key in ("warm_up", "power_level") if key in table), None):
        raise TorporError(f"{needy}: needs a switched supply; add power = GPIO, or remove it")
    elif "current" in table and sensor.kind in ("adc", "modbus"):
        raise TorporError(
            "current: with no switched supply it flows all the time; add power = GPIO, or give it "
            "as sleep_current"
        )
    idle_a = table.quantity("sleep_current", "current", sensor.idle_current_a, 0, _MOST_CURRENT_A)
    sensor = replace(sensor, idle_current_a=idle_a)
    if "current" in table:
        current_a = table.quantity("current", "current", 0, 0, _MOST_CURRENT_A)
        sensor = replace(sensor, current_a=current_a, charge_c=0.0)
    return sensor


def _supply(table: Table, board: Board) -> Supply:
    """An output of the board, by its pin or the first word of its name; or else a spare GPIO."""
    text = table.text("power").lower()
    for output in board.outputs:
        if text in (str(output.pin), *output.name.lower().split()[:1]):
            on_level = 1 - output.off_level
            if table.whole("power_level", on_level, 0, 1) != on_level:
                raise TorporError(f"power_level: this output is on at {on_level}; remove the key")
            return Supply(output.pin, on_level, output.on_current_a)
    return Supply(pin_of(table, "power", board, "output"), table.whole("power_level", 1, 0, 1))


def with_switch(sensor: Sensor, table: Table, board: Board) -> Sensor:
    debounce_s, rests, per_day = _USUAL_SWITCH[sensor.kind]
    ohms = table.quantity("pull_up", "resistance", _INTERNAL_PULL_OHM, 1e3, 1e7)
    if board.mcu.chip == "esp32c3" and ohms > _C3_PULL_UP_OHM:
        raise TorporError(
            "pull_up: in deep sleep an ESP32-C3 pulls against an opening switch; wire 10 kohm from "
            'the pin to 3.3 V and add pull_up = "10 kohm"'
        )
    if "pull_up" not in table and not sensor.has_pulls:
        raise TorporError(
            f"pin: GPIO {sensor.pin} has no pull-up of its own; wire a resistor from it to 3.3 V "
            'and add its value, like pull_up = "470 kohm"'
        )
    switch = Switch(
        table.quantity("debounce", "duration", debounce_s, 0.001, 1),
        _LOGIC_V / ohms,
        "pull_up" not in table,
        table.choice("rests", rests, ("open", "closed")) == "closed",
        min(table.number("per_day", per_day, 0), _MOST_PER_DAY) / 86_400,
        board.pin_wake_current_a,
    )
    idle_a = table.quantity("sleep_current", "current", 0, 0, _MOST_CURRENT_A)
    return replace(sensor, switch=switch, idle_current_a=idle_a)
