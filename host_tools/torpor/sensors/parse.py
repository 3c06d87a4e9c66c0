"""The `sensor` value of a fleet file. Errors leave the file and field for the caller to name."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.files.units import quoted
from torpor.sensors import hookup
from torpor.sensors.alarms import parse_alarm
from torpor.sensors.calibration import FIELD_KEYS, shaped
from torpor.sensors.conflicts import check_together
from torpor.sensors.entries import Table, hint, split_entries
from torpor.sensors.kinds import KINDS, ONE_WIRE_BYTE_S, Quantity
from torpor.sensors.modbus import MODBUS_KEYS, with_modbus_keys
from torpor.sensors.model import Field, Sensor
from torpor.sensors.naming import with_unique_names
from torpor.sensors.user_file import load_user_sensor
from torpor_core.wire.sizes import MAX_READING_BYTES
from torpor_node.sensors.drivers.user import LARGEST_USER_VALUE

MAX_SENSORS = 8  # the node keeps one bit for each
_OTHER_NAMES = {
    **dict.fromkeys(("sht30", "sht31", "sht35"), "sht3x"),
    **dict.fromkeys(("sht40", "sht41", "sht45"), "sht4x"),
    **dict.fromkeys(("scd40", "scd41"), "scd4x"),
    **dict.fromkeys(("hc-sr04", "jsn-sr04t"), "ultrasonic"),
}
_ROM_BYTES = 8

_Entry = str | Mapping[str, object]


def parse_sensors(value: object, board: Board, folder: Path | None) -> tuple[Sensor, ...]:
    """`value` is a list of names and tables, or a string with , or ; between names. Files are
    sought in `folder`."""
    entries = _entries(value)
    if not 1 <= len(entries) <= MAX_SENSORS:
        raise TorporError(f"{len(entries)} sensors are given; give 1 to {MAX_SENSORS}")
    titles = [_title(entry, place) for place, entry in enumerate(entries, 1)]
    sensors = []
    for title, entry in zip(titles, entries, strict=True):
        try:
            keys = _keys(entry) if isinstance(entry, str) else entry
            sensor = _sensor(keys, board, folder or Path())
            sensors.append(replace(sensor, call_time_s=board.figures.call_time_s))
        except TorporError as error:
            is_path = isinstance(entry, str) and _is_file(entry)  # its errors name it already
            raise TorporError(str(error) if is_path else f"{title}: {error}") from None
    check_together(sensors, titles, board)
    size = sum(sensor.max_bytes for sensor in sensors)
    if size > MAX_READING_BYTES:
        raise TorporError(
            f"a reading could take {size} bytes, and a frame holds {MAX_READING_BYTES}; "
            "use fewer fields"
        )
    return with_unique_names([_with_addressing(sensor, sensors, board) for sensor in sensors])


def _entries(value: object) -> list[_Entry]:
    if isinstance(value, Mapping):
        return [value]
    if not isinstance(value, list | tuple):
        return list(split_entries(value))
    entries = (item if isinstance(item, Mapping) else str(item).strip() for item in value)
    return [entry for entry in entries if entry != ""]


def _title(entry: _Entry, place: int) -> str:
    if isinstance(entry, str):
        return quoted(entry)
    return f"number {place}" + (f" ({quoted(entry['kind'])})" if "kind" in entry else "")


def _is_file(kind: str) -> bool:
    return kind.lower().endswith(".py")


def _keys(entry: str) -> dict[str, object]:
    """The table that a short form such as "adc:4" stands for."""
    if _is_file(entry):
        return {"kind": entry}
    written, colon, pin = entry.partition(":")
    name = _kind_name(written)
    pins = KINDS[name].pins
    if colon and not pins:
        raise TorporError(f'it takes no pin; write "{name}"')
    if len(pins) == 1 and not pin.strip():
        raise TorporError(f'it needs a GPIO number; write "{name}:PIN"')
    return {"kind": name, "pin": pin} if len(pins) == 1 else {"kind": name}


def _kind_name(written: str) -> str:
    name = written.strip().lower().replace("_", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in KINDS:
        cure = hint(name, [*KINDS, "or the path of a .py file"])
        raise TorporError(f"there is no such sensor; {cure}")
    return name


def _sensor(keys: Mapping[str, object], board: Board, folder: Path) -> Sensor:
    written = keys.get("kind")
    if not isinstance(written, str) or not written.isprintable():
        raise TorporError('say what it is, like kind = "sht4x" or kind = "sensor.py"')
    if _is_file(written.strip()):
        sensor = load_user_sensor(folder / written.strip())
        quantities: tuple[Quantity, ...] = tuple(
            Quantity(field, -LARGEST_USER_VALUE, LARGEST_USER_VALUE) for field in sensor.fields
        )
        table = _table(keys, hookup.POWER_KEYS, quantities)
        return _with_fields(hookup.with_power(sensor, 0.0, table, board), table, quantities)

    name = _kind_name(written)
    kind, call_time_s = KINDS[name], board.figures.call_time_s
    if name == "battery" and board.battery is None:
        raise TorporError(
            f'{board.name} cannot read its battery; use "chip-temperature", or wire a divider '
            "and describe it under [battery] in a board file"
        )
    is_switch, is_probe = name in ("pulses", "contact"), name == "ds18b20"
    known = [key for key, _ in kind.pins]
    known += ["address"] * (is_probe or bool(kind.addresses)) + ["bits"] * is_probe
    known += MODBUS_KEYS if name == "modbus" else ()
    known += hookup.SWITCH_KEYS if is_switch else hookup.POWER_KEYS if kind.pins else ()
    table = _table(keys, tuple(known), kind.quantities)
    sensor = Sensor(
        name,
        kind.fields,
        kind.calls * call_time_s + kind.busy_s,
        waits_s=kind.waits_s,
        charge_c=kind.charge_c,
        idle_current_a=kind.idle_current_a,
    )
    sensor = hookup.with_pins(sensor, kind, table, board)
    if is_probe:
        sensor = hookup.with_probe_keys(sensor, table, call_time_s)
    quantities = kind.quantities
    if name == "modbus":
        sensor, quantity = with_modbus_keys(sensor, table, board)
        quantities = (quantity,)
    if is_switch:
        sensor = hookup.with_switch(sensor, table, board)
    else:
        sensor = hookup.with_power(sensor, kind.power_up_s, table, board)
    return _with_fields(sensor, table, quantities)


def _table(
    keys: Mapping[str, object], known: tuple[str, ...], quantities: tuple[Quantity, ...]
) -> Table:
    """A sensor with several fields has a table for each, under the field's name."""
    field = quantities[0].field
    if len(quantities) == 1:
        return Table(keys, ("kind", *known, *FIELD_KEYS[field.role]))
    if key := next((key for key in FIELD_KEYS[field.role] if key in keys and key != "name"), None):
        raise TorporError(f"{key}: say for which field, like {field.name}.{key} = ...")
    return Table(keys, ("kind", *known, "name", *(quantity.field.name for quantity in quantities)))


def _with_fields(sensor: Sensor, table: Table, quantities: tuple[Quantity, ...]) -> Sensor:
    alone, shapes = len(quantities) == 1, []
    for place, quantity in enumerate(quantities):
        try:
            own = table if alone else _field_table(table, quantity.field)
            field, curve, size = shaped(own, quantity, sensor.kind == "adc")
            span = curve[:2] if curve else (quantity.least, quantity.greatest)
            shapes.append((field, curve, size, parse_alarm(own, place, field, span)))
        except TorporError as error:
            raise TorporError(str(error) if alone else f"{quantity.field.name}: {error}") from None
    fields, curves, usual_bytes, alarms = zip(*shapes, strict=True)
    if "points" in table and curves[0]:
        by_value = sorted(curves[0][2], key=lambda point: point[1])
        sensor = replace(sensor, calibrated_span=(by_value[0][0], by_value[-1][0]))
    return replace(
        sensor,
        fields=fields,
        curves=curves if any(curves) else (),
        usual_bytes=sum(usual_bytes),
        alarms=tuple(filter(None, alarms)),
    )


def _field_table(table: Table, field: Field) -> Table:
    name = field.name
    # A user's field may be called like one of the sensor's own keys.
    keys = {} if name in ("kind", "name", *hookup.POWER_KEYS) else table.keys.get(name, {})
    if not isinstance(keys, Mapping):
        raise TorporError(f"write a table, like {name} = {{ offset = -0.4 }}")
    if "name" in table:
        keys = {"name": f"{table.text('name')} {name}", **keys}
    return Table(keys, FIELD_KEYS[field.role])


def _with_addressing(sensor: Sensor, sensors: list[Sensor], board: Board) -> Sensor:
    """A probe that is not alone on its wire is called by its ROM code before each command."""
    alone = sensor.address is None and sum(other.pin == sensor.pin for other in sensors) == 1
    if sensor.kind != "ds18b20" or alone:
        return sensor
    calling_s = _ROM_BYTES * (ONE_WIRE_BYTE_S + board.figures.call_time_s)
    return replace(sensor, duration_s=sensor.duration_s + (2 + (sensor.bits < 12)) * calling_s)
