"""A self-test's steps in their order, and those of the processor and the battery."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from torpor.boards import Board
from torpor.errors import TorporError
from torpor.files.units import format_duration
from torpor.radio.network import Network
from torpor.selftest.gateway_step import GatewaySteps, time_turnaround
from torpor.selftest.outcome import Check, Extras, Finding, Outcome
from torpor.selftest.radio_steps import RadioSteps
from torpor.selftest.repl import BoardRaised, Repl
from torpor.selftest.sensor_steps import REMOVE_SENSOR_FILES, check_sensors
from torpor.selftest.session import MODULE, MODULE_FILE, Session, device_module
from torpor.selftest.sleep_steps import RESTORE_MAIN, SleepSteps

__all__ = ["Check", "Extras", "Outcome", "run_selftest"]

_ENTRY = ("torpor_node.bench.selftest", "SelfTest")
_LABEL_FILE = "torpor.json"  # which `torpor flash` writes
_CIPHER_CALLS_PER_SEAL = 2
_BATTERY_READINGS = 9
_LARGEST_CORRECTION = 0.2  # beyond this, the wiring or the meter is at fault


def run_selftest(
    repl: Repl, board: Board, network: Network, extras: Extras | None = None
) -> Outcome:
    """Stops at the board's first failure. Leaves its files as they were, and resets it."""
    session = Session(repl, board, network, extras or Extras())
    repl.interrupt()
    try:
        for name, step in _steps(session):
            try:
                check = Check(name, *step())
            except BoardRaised as error:
                check = Check(name, "failed", str(error))
            session.outcome.checks.append(check)
            if check.verdict == "failed":
                break
        else:
            session.outcome.checks += check_sensors(session)
    finally:
        _clean_up(repl)
    return session.outcome


def _steps(session: Session) -> Iterator[tuple[str, Callable[[], Finding]]]:
    yield "processor", lambda: _processor(session)
    yield from RadioSteps(session)
    if session.extras.gateway:
        yield from GatewaySteps(session, *session.extras.gateway)
        return
    yield "battery", lambda: _battery(session)
    yield "speed", lambda: _speed(session)
    sleep = SleepSteps(session)
    yield "light sleep", sleep.light_sleep
    yield "deep sleep", sleep.deep_sleep
    yield "boot", sleep.boot
    yield "ROM log", sleep.rom_log
    yield "NVS", sleep.nvs
    if not session.extras.sensors:
        yield "turnaround", lambda: time_turnaround(session)


def _clean_up(repl: Repl) -> None:
    for code in (RESTORE_MAIN, REMOVE_SENSOR_FILES, f"os.remove({MODULE_FILE!r})", "test.rest()"):
        if repl.ready:
            with contextlib.suppress(TorporError):
                repl.run(code)
    if repl.ready:
        repl.leave_with("import machine; machine.reset()")


def _processor(session: Session) -> Finding:
    """First, because another chip's pin numbers may be those of this one's flash."""
    repl, board = session.repl, session.board
    repl.run("import os, sys, time")
    release, machine = repl.evaluate("(os.uname().release, os.uname().machine)")
    family = re.match(r"esp32([chps]\d)?", machine.lower().split(" with ")[-1].replace("-", ""))
    if not family or family[0] != board.mcu.chip:
        return "failed", f"{board.name} has an {board.mcu.chip}, but this is {machine!r}"
    repl.run(RESTORE_MAIN)  # after a run that was cut short
    if not session.extras.sensors and _LABEL_FILE in repl.evaluate("os.listdir()"):
        label = repl.evaluate(f"open({_LABEL_FILE!r}, 'rb').read()")
        session.extras = replace(session.extras, sensors=session.extras.sensors_by_label(label))
    repl.write_file(MODULE_FILE, device_module(_ENTRY))
    try:
        repl.run(f"sys.modules.pop({MODULE!r}, None); import {MODULE}")
    except BoardRaised as error:
        return "failed", f"{error}; install a current MicroPython with `torpor flash`"
    return "ok", f"{board.mcu.chip}, MicroPython {release}"


def _battery(session: Session) -> Finding:
    battery, true_v = session.board.battery, session.extras.battery_v
    if not battery:
        return "ok", "this board cannot read its battery"
    readings = f"sorted(test.board.battery_mv() for _ in range({_BATTERY_READINGS}))"
    read_v = session.repl.evaluate(readings)[_BATTERY_READINGS // 2] / 1000
    if not read_v:
        return "warning", (
            "no plausible reading; connect a battery, or check [battery]. An early ESP32 whose "
            "ADC was never calibrated gives none, and then goes by its count of charge alone"
        )
    if true_v is None:
        return "ok", f"{read_v:.2f} V; on USB, that may be the charger's voltage"
    found = f"{read_v:.2f} V, where your meter has {true_v:.2f} V"
    if abs(read_v / true_v - 1) > _LARGEST_CORRECTION:
        return "failed", f"{found}; measure at the battery while USB is in, and check [battery]"
    upper_ohm = battery.lower_ohm * (battery.ratio * true_v / read_v - 1)
    session.set_key("battery", "upper", f"{upper_ohm / 1000:.4g} kohm")
    return "ok", f"{found}, so the divider is corrected"


def _speed(session: Session) -> Finding:
    times_us = session.repl.evaluate("test.time_work()")
    session.outcome.figures |= {
        "call_time_s": times_us["call_us"] / 1e6,
        "cipher_time_s": times_us["seal_us"] / _CIPHER_CALLS_PER_SEAL / 1e6,
    }
    return "ok", f"a frame is sealed in {format_duration(times_us['seal_us'] / 1e6)}"
