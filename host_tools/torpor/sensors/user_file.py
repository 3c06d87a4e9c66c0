"""A user's own sensor file. It is parsed here and run only on the node."""

import ast
import logging
from dataclasses import replace
from pathlib import Path

from torpor.errors import TorporError
from torpor.sensors.model import USER_KIND, Field, Sensor
from torpor.sensors.naming import MAX_DECIMALS, NAME, check_unit, named
from torpor.sensors.user_imports import find_drivers, read_python

LONGEST_DURATION_S = 120
_DEFAULT_DURATION_S = 0.01
_VALUE_BYTES = 5  # holds torpor_node.sensors.drivers.user.LARGEST_USER_VALUE
_SLEEP_UNITS_S = {"sleep": 1.0, "sleep_ms": 1e-3, "sleep_us": 1e-6}
_EXAMPLE = 'FIELDS = [("moisture", "%", 1)]'
_log = logging.getLogger(__name__)


def load_user_sensor(path: Path) -> Sensor:
    source, module = read_python(path)
    read = _read_function(module, path)
    if any(getattr(node, "attr", "").startswith("wake_on_") for node in ast.walk(module)):
        _log.warning('%s cannot wake the node; use kind = "pulses" or "contact" for that', path)
    fields, duration_s = _fields(module, path), _duration_s(module, path)
    if (sleeps_s := min(_sleeps_s(read.body), LONGEST_DURATION_S)) > 1.001 * duration_s:
        _log.warning(
            "%s: read() sleeps for %g s, so that is taken in place of a DURATION_S of %g; correct "
            "it, or let the sensor's `power` and `warm_up` do the waiting, which costs far less",
            *(path, sleeps_s, duration_s),
        )
        duration_s = sleeps_s
    decimals = tuple(field.decimals for field in fields)
    sensor = Sensor(USER_KIND, fields, duration_s, source=source, source_decimals=decimals)
    try:
        return replace(sensor, drivers=tuple(find_drivers(module, path).items()))
    except TorporError as error:  # which must not keep anyone from collecting
        return replace(sensor, import_fault=str(error))


def _read_function(module: ast.Module, path: Path) -> ast.FunctionDef:
    for statement in module.body:
        if isinstance(statement, ast.FunctionDef) and statement.name == "read":
            arguments = statement.args
            if len(arguments.posonlyargs + arguments.args) == len(arguments.defaults):
                return statement
    raise TorporError(
        f"{path} needs `def read():`, with no arguments, returning a number for each field"
    )


def _sleeps_s(statements: list[ast.stmt]) -> float:
    """Those that are always made, and whose length is written as a number."""
    total_s = 0.0
    for statement in statements:
        match statement:
            case ast.Try(body=body) | ast.With(body=body):
                total_s += _sleeps_s(body)
            case ast.Expr(
                ast.Call(
                    ast.Name(name) | ast.Attribute(attr=name), [ast.Constant(int() | float() as n)]
                )
            ):
                total_s += n * _SLEEP_UNITS_S.get(name, 0)
    return total_s


def _constant(module: ast.Module, name: str, path: Path) -> object:
    """What is last assigned to `name` at the top level, or None."""
    for statement in reversed(module.body):
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=target)], value=value)
                | ast.AnnAssign(target=ast.Name(id=target), value=ast.expr() as value)
            ) if target == name:
                try:
                    return ast.literal_eval(value)
                except (ValueError, TypeError):
                    raise TorporError(
                        f"{path}, line {statement.lineno}: {name} is read without running the "
                        "file; write it with plain numbers and strings only"
                    ) from None
    return None


def _fields(module: ast.Module, path: Path) -> tuple[Field, ...]:
    entries = _constant(module, "FIELDS", path)
    if not isinstance(entries, list | tuple) or not entries:
        raise TorporError(f"{path} needs a list of (name, unit, decimals), as in {_EXAMPLE}")
    fields = tuple(_field(entry, f"{path}: FIELDS") for entry in entries)
    if len({field.name for field in fields}) < len(fields):
        raise TorporError(f"{path}: FIELDS has one name twice; give each field its own")
    return fields


def _field(entry: object, place: str) -> Field:
    match entry:
        case (str(name), str(unit), int(decimals)):
            pass
        case _:
            raise TorporError(f"{place}: {entry!r} is not (name, unit, decimals); write {_EXAMPLE}")
    check_unit(unit, place)
    if isinstance(decimals, bool) or not 0 <= decimals <= MAX_DECIMALS:
        raise TorporError(f"{place}: {name} has {decimals} decimals; use 0 to {MAX_DECIMALS}")
    if NAME.fullmatch(name):
        return Field(name, unit, decimals, _VALUE_BYTES)
    try:
        return named(Field("value", unit, decimals, _VALUE_BYTES), name)
    except TorporError as error:
        raise TorporError(f"{place}: {error}") from None


def _duration_s(module: ast.Module, path: Path) -> float:
    duration_s = _constant(module, "DURATION_S", path)
    if duration_s is None:
        return _DEFAULT_DURATION_S
    if isinstance(duration_s, int | float) and 0 <= duration_s <= LONGEST_DURATION_S:
        return float(duration_s)
    raise TorporError(
        f"{path}: DURATION_S is {duration_s!r}; give the seconds that read() takes, "
        f"0 to {LONGEST_DURATION_S}"
    )
