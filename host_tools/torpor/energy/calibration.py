"""From the trace of a running node to measured figures for its board."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low, mode

from torpor.boards import write_override
from torpor.boards.chips import power_range_dbm
from torpor.energy.analysis import Analysis
from torpor.energy.checks import Finding, check
from torpor.energy.fitting import (
    Kind,
    RadioUse,
    by_kind,
    charge_above_sleep_c,
    fit_figures,
    typical,
    wake_costs,
    with_figures,
)
from torpor.energy.floors import SETTLED_REST_S
from torpor.energy.phases import Phases, Uplink, find_phases
from torpor.errors import TorporError
from torpor.files.units import format_current, format_duration
from torpor.fleet.costs import node_costs
from torpor.fleet.model import Fleet, Node
from torpor.sensors import sensor_costs

_FEWEST_UPLINKS = 5
_FEWEST_OF_A_KIND = 3
_LONGEST_ALIKE = 1.08  # of the length of a wake of its kind
_SAME_POWER = 0.04  # of the level while sending
_WIDEST_POWER_MISS = 1.6  # a factor, from the board file's level at a known power
_LARGEST_MISFIT = 0.03
_WITHOUT_SENSORS = 'Flash it with sensor = "battery" alone, unplug the others, and record again.'
# Figures from a trace with one of these faults would be wrong.
_FATAL_FINDINGS = ("reversed", "implausible", "clipped", "low-awake-current", "resets")


@dataclass(frozen=True, slots=True)
class WakeCharge:
    kind: Kind
    count: int
    measured_c: float  # above the sleep current, like the next two
    before_c: float
    after_c: float


@dataclass(frozen=True, slots=True)
class Calibration:
    fleet: Fleet
    before: Node
    after: Node
    figures: dict[str, float]  # those that the trace gives
    charges: list[WakeCharge]
    findings: list[Finding]
    radio: RadioUse


def _without_chores(alike: list[Phases], period_s: float) -> list[Phases]:
    """A node that works out its pace, or takes in news, only makes a wake longer."""
    lengths_s = sorted(wake.span.duration_s for wake in alike)
    longest_s = lengths_s[len(alike) // 4] * _LONGEST_ALIKE + 2 * period_s
    return [wake for wake in alike if wake.span.duration_s <= longest_s]


def _only_works(wakes: list[Phases]) -> bool:
    """A node that cannot join still takes readings, and that work can pass for an uplink."""
    levels = (wake.uplink.sending_a / wake.last_a for wake in wakes if wake.uplink and wake.last_a)
    return abs(typical(levels) - 1) < _SAME_POWER / 2


def _ordinary_wakes(
    analysis: Analysis, fleet: Fleet, node: Node, wakes: list[Phases]
) -> list[Phases]:
    """Without joins, reports, lost answers, and the watchdog's blips in light sleep."""
    unanswered = sum(wake.uplink.unanswered for wake in wakes if wake.uplink)
    wakes = [wake for wake in wakes if not (wake.uplink and wake.uplink.unanswered)]
    airtimes_s = [wake.uplink.airtime_s for wake in wakes if wake.uplink]
    costs = node_costs(fleet, node)
    # A reading's size varies a little; much longer frames are something else.
    alike_s = [airtime_s for airtime_s in airtimes_s if abs(airtime_s / costs.uplink_s - 1) < 0.25]
    usual_s = mode(alike_s) if alike_s else costs.uplink_s
    levels_a = [wake.uplink.sending_a for wake in wakes if wake.uplink]
    usual_a = median_low(levels_a) if levels_a else 0.0
    sent_s = {
        kind.booted: typical(wake.span.duration_s for wake in group)
        for kind, group in reversed(by_kind(wakes).items())
        if kind.sent
    }

    def is_ordinary(wake: Phases) -> bool:
        if wake.uplink:
            alike = abs(wake.uplink.airtime_s - usual_s) < 0.15 * usual_s
            is_unclear = wake.uplink.listening_a and wake.has_receiver is None
            alike = alike and not (wake.uplink.lingered or is_unclear)
            return alike and abs(wake.uplink.sending_a - usual_a) < _SAME_POWER * usual_a
        # A busy channel ends a wake before any that sends; a longer one has done something else.
        is_brief = wake.span.duration_s < sent_s.get(wake.booted, 0) - usual_s / 2
        return is_brief and wake.span.charge_c > costs.sense_c / 3

    kinds = by_kind(filter(is_ordinary, wakes)).values()
    groups = [_without_chores(group, analysis.period_s) for group in kinds]
    wakes = [wake for group in groups if len(group) >= _FEWEST_OF_A_KIND for wake in group]
    uplinks = sum(wake.uplink is not None for wake in wakes)
    if unanswered >= _FEWEST_UPLINKS and (uplinks < _FEWEST_UPLINKS or _only_works(wakes)):
        raise TorporError(
            f"{analysis.trace.path}: after {unanswered} uplinks the node listened for as long "
            "as it does when no answer comes. Record with the gateway running and in reach. "
            "If it was, measure its turnaround first, with torpor selftest."
        )
    if uplinks < _FEWEST_UPLINKS:
        raise TorporError(
            f"{analysis.trace.path} holds {uplinks} ordinary uplinks of "
            f"{format_duration(costs.uplink_s)} in {analysis.wake_count} wakes, and calibration "
            f"needs {_FEWEST_UPLINKS}. Record for longer, and give the fleet file that the node "
            "was flashed from."
        )
    return wakes


def _listened(wakes: list[Phases], most_a: float) -> list[Uplink]:
    uplinks = (wake.uplink for wake in wakes if wake.uplink)
    return [each for each in uplinks if each.listening_a and each.listening_a < most_a]


def _radio_use(every: list[Phases], ordinary: list[Phases], fleet: Fleet, node: Node) -> RadioUse:
    """How far the node had turned its transmitter down.

    An uplink at full power, as after a start, gives the scale. With none, it is either at full
    power or, as on any bench beside its gateway, at its least.
    """
    board, full_dbm = node.board, fleet.network.power_dbm
    # In a wake that is not ordinary, other work can look like listening.
    most_listening_a = _WIDEST_POWER_MISS * (board.waiting_current_a + board.figures.rx_current_a)
    listened = _listened(every, most_listening_a)
    best = _listened(ordinary, math.inf) or listened
    listening_a = typical(each.listening_a or 0 for each in best) if best else None
    if fleet.network.policy == "paper":
        return RadioUse(full_dbm, None, listening_a)
    powers_dbm = range(min(power_range_dbm(board.radio.chip)[0], full_dbm), full_dbm + 1)

    def miss(level_a: float, power_dbm: int, scale: float = 1.0) -> float:
        expected_a = board.waiting_current_a + scale * board.tx_current_a(power_dbm)
        return abs(math.log(level_a / expected_a))

    usual_a = typical(wake.uplink.sending_a for wake in ordinary if wake.uplink)
    most_a = max((each.sending_a for each in listened), default=usual_a)
    widest = math.log(_WIDEST_POWER_MISS)
    if most_a > (1 + 2 * _SAME_POWER) * usual_a and miss(most_a, full_dbm) < widest:
        scale = (most_a - board.waiting_current_a) / board.tx_current_a(full_dbm)
        power_dbm = min(powers_dbm, key=lambda power_dbm: miss(usual_a, power_dbm, scale))
        return RadioUse(power_dbm, most_a, listening_a)
    power_dbm = min(powers_dbm[0], full_dbm, key=lambda power_dbm: miss(usual_a, power_dbm))
    if miss(usual_a, power_dbm) > widest:
        raise TorporError(
            f"the node sends with {format_current(usual_a)}, which fits neither its full power nor "
            'its least. Flash it with policy = "paper", for full power, and record again.'
        )
    return RadioUse(power_dbm, None, listening_a)


def _rest_current_a(wakes: list[Phases], booted: bool) -> float | None:
    rests = [wake.rest_before for wake in wakes if wake.booted == booted]
    rests = [rest for rest in rests if rest.duration_s > SETTLED_REST_S]
    if not rests:
        return None
    # After a fault or a restart, a wake can follow the other kind of sleep.
    usual_a = typical(rest.mean_a for rest in rests)
    rests = [rest for rest in rests if rest.mean_a < 3 * abs(usual_a)] or rests
    return sum(rest.charge_c for rest in rests) / sum(rest.duration_s for rest in rests)


def _floor_figures(analysis: Analysis, wakes: list[Phases]) -> dict[str, float]:
    floors = {
        "sleep_current_a": _rest_current_a(wakes, booted=True),
        "light_sleep_current_a": _rest_current_a(wakes, booted=False),
    }
    return {name: value for name, value in floors.items() if value and analysis.resolves(value)}


def _remarks(calibration: Calibration, wakes: list[Phases]) -> list[Finding]:
    node, findings = calibration.before, []
    if not any(wake.booted for wake in wakes):
        message = (
            "The node never woke from deep sleep, so its boot is not measured. Flash it with a "
            "longer lifetime, for a mean sleep of about 15 s, and record again."
        )
        findings.append(Finding("no-boot", message))
    own_a = node.sleep_current_a - sensor_costs(node.sensors).sleep_current_a
    if not math.isclose(own_a, node.board.figures.sleep_current_a):
        message = (
            f"The fleet file gives this node a sleep_current of "
            f"{format_current(own_a)}, which overrules the board's. Delete it."
        )
        findings.append(Finding("fleet-sleep-current", message))
    radio = calibration.radio
    if radio.power_dbm < calibration.fleet.network.power_dbm and radio.full_sending_a is None:
        message = (
            f"The node had turned its transmitter down to about {radio.power_dbm} dBm, so "
            "its current at full power is scaled from that. To measure it, record with "
            'policy = "paper".'
        )
        findings.append(Finding("turned-down", message))
    misfit = max(abs(charge.after_c / charge.measured_c - 1) for charge in calibration.charges)
    if misfit > _LARGEST_MISFIT:
        message = (
            f"The new figures miss one kind of wake by {misfit:.0%}. Check that the fleet file is "
            "the one that the node was flashed from, and that the instrument is fast enough."
        )
        findings.append(Finding("poor-fit", message))
    return findings


def calibrate(
    analysis: Analysis, fleet: Fleet, node: Node, sleep_a: float | None = None
) -> Calibration:
    """`sleep_a`, measured by other means, takes the place of the trace's floor."""
    if not analysis.trace.has_current:
        raise TorporError(f"{analysis.trace.path} holds no currents. Record the node's current.")
    if sensor_costs(node.sensors).extra_boots:
        raise TorporError(
            "this node sleeps while a sensor measures, which parts each wake in two. "
            + _WITHOUT_SENSORS
        )
    findings = check(analysis, sleep_is_known=sleep_a is not None)
    for finding in findings:
        if finding.code in _FATAL_FINDINGS:
            raise TorporError(f"{analysis.trace.path} is unfit for calibration. {finding.message}")
    if analysis.trace.instrument.is_exact:
        message = "This trace is of a virtual node. Do not flash real boards with its figures."
        findings.append(Finding("simulated", message))
    every = find_phases(analysis, fleet, node)
    wakes = _ordinary_wakes(analysis, fleet, node, every)
    figures = _floor_figures(analysis, wakes)
    if sleep_a is not None:
        figures["sleep_current_a"] = sleep_a
    if "sleep_current_a" in figures:  # the board's own
        sensors_a = sensor_costs(node.sensors).sleep_current_a
        if figures["sleep_current_a"] <= sensors_a:
            raise TorporError(
                f"the fleet file's sensors alone draw {format_current(sensors_a)} asleep, more "
                f"than was measured. {_WITHOUT_SENSORS}"
            )
        figures["sleep_current_a"] -= sensors_a
    if max(figures.values(), default=0) > min(wake.span.mean_a for wake in wakes):
        raise TorporError("the sleep current is above that of a wake. Check --sleep-current.")
    resting = with_figures(node, figures)
    radio = _radio_use(every, wakes, fleet, resting)
    figures |= fit_figures(wakes, fleet, resting, radio, analysis.period_s)

    after = with_figures(node, figures)
    if after.board.figures.bootloader_time_s != node.board.figures.bootloader_time_s:
        figures["bootloader_time_s"] = after.board.figures.bootloader_time_s
    old, new = (wake_costs(fleet, each, radio.power_dbm) for each in (node, after))
    charges = [
        WakeCharge(
            kind,
            len(group),
            typical(charge_above_sleep_c(wake, after, new.uplink_s) for wake in group),
            kind.charge_c(old),
            kind.charge_c(new),
        )
        for kind, group in by_kind(wakes).items()
    ]
    calibration = Calibration(fleet, node, after, figures, charges, findings, radio)
    return replace(calibration, findings=findings + _remarks(calibration, wakes))


def save_override(calibration: Calibration, folder: Path, trace_path: Path) -> Path:
    source = f"torpor energy calibrate, from {trace_path.name.encode(errors='replace').decode()}"
    return write_override(folder, calibration.before.board, calibration.figures, source)
