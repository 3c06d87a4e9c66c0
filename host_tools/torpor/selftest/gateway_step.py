"""The step that times the board as a gateway."""

from dataclasses import replace

from torpor.boards.radio_timing import TX_START_S
from torpor.files.units import format_duration
from torpor.fleet.costs import LEAST_TURNAROUND_S, WINDOW_S
from torpor.fleet.keys import seeded_keys
from torpor.fleet.model import Fleet
from torpor.image.settings import gateway_settings
from torpor.selftest.outcome import Finding
from torpor.selftest.repl import BoardRaised
from torpor.selftest.session import Session

_ENTRY = ("torpor_gateway.air.turnaround", "turnaround_us")


def time_turnaround(session: Session) -> Finding:
    fleet = Fleet(replace(session.network, duty_cycle=1.0, pause_s=0.0), session.board, ())
    settings = gateway_settings(fleet, seeded_keys(fleet, 0), 1)
    settings["turnaround_us"], settings["latest_answer_us"] = 0, 1_000_000
    try:
        module = session.load(_ENTRY)
        work_us = session.repl.evaluate(f"{module}.turnaround_us({settings!r}, test.board)")
    except BoardRaised as error:  # most likely for memory, beside a node's program
        return "warning", f"not timed ({error}), which matters only for a gateway"
    turnaround_s = session.outcome.figures["turnaround_time_s"] = work_us / 1e6 + TX_START_S
    found = f"as a gateway it can answer after {format_duration(turnaround_s)}"
    if turnaround_s < LEAST_TURNAROUND_S:
        return "ok", f"{found}, and waits until {format_duration(LEAST_TURNAROUND_S)} for the node"
    if turnaround_s > WINDOW_S / 2:
        return "warning", f"{found}; some answers will come too late, so use another as the gateway"
    return "ok", found
