"""What is wrong with a node's sensors only when they are taken together."""

import itertools
from collections.abc import Sequence

from torpor.boards import Board
from torpor.boards.chips import MCU_PINS
from torpor.errors import TorporError
from torpor.sensors.kinds import KINDS
from torpor.sensors.model import USER_KIND, Sensor

_OTHER_BUSES = ("ds18b20", "modbus")


def check_together(sensors: Sequence[Sensor], titles: Sequence[str], board: Board) -> None:
    for title, sensor in zip(titles, sensors, strict=True):
        if twice := next((pin for pin in sensor.pins if sensor.pins.count(pin) > 1), None):
            raise TorporError(f"{title}: GPIO {twice} is given twice; give each wire its own")
    for (first, one), (second, other) in itertools.combinations(
        zip(titles, sensors, strict=True), 2
    ):
        if one == other and one.kind != "ds18b20" and not _on_i2c(one):
            raise TorporError(f"{second} is given twice; remove one")
        if fault := _fault(one, other):
            raise TorporError(f"{first} and {second} {fault}")
    _check_switches([sensor for sensor in sensors if sensor.switch], board)


def _on_i2c(sensor: Sensor) -> bool:
    return sensor.kind != USER_KIND and bool(KINDS[sensor.kind].addresses)


def _fault(one: Sensor, other: Sensor) -> str | None:
    shared = set(one.pins) & set(other.pins)
    if one.supply and other.supply and one.supply.pin == other.supply.pin:
        if one.supply != other.supply:
            return "share a supply but not its power_level; make them agree"
        shared.remove(one.supply.pin)
    one_bus = (_on_i2c(one) and _on_i2c(other)) or one.kind == other.kind in _OTHER_BUSES
    if not one_bus or (one.pin, one.clock_pin) != (other.pin, other.clock_pin):
        return f"share a pin, GPIO {min(shared)}; give each its own" if shared else None
    if one.supply != other.supply:
        return "share a bus, which a part with no power would block; give both the same power"
    if one.modbus and other.modbus:
        same = one.modbus.enable_pin == other.modbus.enable_pin
        return None if same else "share a transceiver but not its enable pin; make them agree"
    if (one.address is None) != (other.address is None):
        return "share a wire; give an address to both or to neither"
    if one.address is not None and one.address == other.address:
        cure = "set one to its other address, or use other pins" if _on_i2c(one) else "correct one"
        return f"have the same address, 0x{one.address:02X}; {cure}"
    return None


def _check_switches(switches: Sequence[Sensor], board: Board) -> None:
    """Each needs a wake circuit of its own, as its level is its own."""
    most = 1 if board.mcu.chip == "esp32c3" else 2
    if len(switches) > most:
        raise TorporError(
            f"{len(switches)} counters and contacts are given, and {board.name} can wake for "
            f"{most}; move the others to another node"
        )
    if sum(sensor.pin in MCU_PINS[board.mcu.chip].input_only for sensor in switches) > 1:
        raise TorporError("only one switch can be on an input-only pin; move the other")
