"""An analysis with its lifetimes and warnings, as JSON and for the terminal."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from rich.console import Console
from rich.table import Table

from torpor.energy.analysis import Analysis, Lifetime
from torpor.energy.checks import Finding, check
from torpor.energy.discharge import Discharge, estimate_discharge, is_discharging
from torpor.files.units import DAY_S, format_current, format_duration
from torpor.fleet.chemistry import CHEMISTRIES, Chemistry

_SHOWN_WAKES = 10


def format_charge(coulombs: float) -> str:
    if abs(coulombs) >= 3.6:
        return f"{coulombs / 3.6:.4g} mAh"
    return f"{coulombs * 1e3:.4g} mC" if abs(coulombs) >= 1e-4 else f"{coulombs * 1e6:.3g} µC"


@dataclass(frozen=True, slots=True)
class Report:
    analysis: Analysis
    chemistry_name: str
    battery_c: float | None
    lifetime: Lifetime | None
    discharge: Discharge | None
    findings: list[Finding]

    @property
    def chemistry(self) -> Chemistry:
        return CHEMISTRIES[self.chemistry_name]


def make_report(
    analysis: Analysis, chemistry_name: str, battery_c: float | None, sleep_a: float | None
) -> Report:
    chemistry, outline = CHEMISTRIES[chemistry_name], analysis.outline
    lifetime = analysis.lifetime(battery_c, chemistry, sleep_a) if battery_c else None
    discharge = None
    if not analysis.trace.has_current or is_discharging(outline.time_s, outline.voltage_v):
        discharge = estimate_discharge(outline.time_s, outline.voltage_v, chemistry)
    findings = check(analysis, sleep_is_known=sleep_a is not None)
    if lifetime and not lifetime.range_s and all(at.code != "never-sleeps" for at in findings):
        message = "With fewer than five wakes, the lifetime holds only if this trace is typical."
        findings.append(Finding("few-wakes", message))
    if lifetime and any(wake.power_on for wake in analysis.wakes):
        analysis.trace.notes.append("The lifetime leaves out the power-on.")
    return Report(analysis, chemistry_name, battery_c, lifetime, discharge, findings)


def _days(estimate: Lifetime | Discharge | None) -> dict[str, float | None]:
    low_s, high_s = (estimate and estimate.range_s) or (None, None)
    seconds = {"": estimate.lifetime_s if estimate else None, "_low": low_s, "_high": high_s}
    return {f"lifetime{end}_days": value and value / DAY_S for end, value in seconds.items()}


def as_json(report: Report) -> dict[str, Any]:
    analysis, discharge = report.analysis, report.discharge
    survey, floors, ticks = analysis.survey, analysis.floors, analysis.ticks
    currents = {
        "charge_c": survey.charge_c,
        "mean_current_a": survey.mean_a,
        "peak_current_a": survey.peak_a,
        "sleep_current_a": analysis.sleep_a,
        "light_sleep_current_a": floors and floors.light_sleep_a,
        "resolution_a": analysis.resolution_a,
        "wake_threshold_a": analysis.threshold_a,
    }
    return {
        "instrument": analysis.trace.instrument.name,
        "samples": survey.samples,
        "duration_s": survey.duration_s,
        **(currents if analysis.trace.has_current else dict.fromkeys(currents)),
        "ticks": ticks
        and {
            "base_current_a": ticks.base_a,
            "period_s": ticks.period_s,
            "peak_current_a": ticks.peak_a,
            "charge_c": ticks.charge_c,
        },
        "unpowered_s": analysis.unpowered_s,
        **_days(report.lifetime),
        "discharge": discharge
        and {
            "chemistry": report.chemistry_name,
            "start_v": discharge.start_v,
            "end_v": discharge.end_v,
            **_days(discharge),
            "remark": _discharge_text(report, discharge),
        },
        "notes": analysis.trace.notes,
        "warnings": [asdict(finding) for finding in report.findings],
        "gap_count": survey.gap_count,
        "gaps": [asdict(gap) for gap in survey.gaps],
        "wake_count": analysis.wake_count,
        "wakes": [
            {
                "start_s": wake.span.start_s,
                "duration_s": wake.span.duration_s,
                "charge_c": wake.span.charge_c,
                "peak_current_a": wake.span.peak_a,
                "complete": wake.complete,
                "power_on": wake.power_on,
            }
            for wake in analysis.wakes
        ],
    }


def _with_range(seconds: float, range_s: tuple[float, float] | None) -> str:
    if range_s is None:
        return format_duration(seconds)
    return f"{format_duration(seconds)} (90 %: {' to '.join(map(format_duration, range_s))})"


def _discharge_text(report: Report, discharge: Discharge) -> str:
    if discharge.lifetime_s is None:
        return f"no lifetime, as {discharge.obstacle}"
    verb = "will reach" if discharge.range_s else "reached"
    cutoff = f"{report.chemistry.cutoff_v:g} V, the {report.chemistry_name} cut-off,"
    text = f"{verb} {cutoff} after {_with_range(discharge.lifetime_s, discharge.range_s)}"
    if discharge.dip_s is None:
        return text
    return f"{text}; it ran on after a dip below that at {format_duration(discharge.dip_s)}"


def _summary(report: Report) -> Iterator[tuple[str, str]]:
    analysis = report.analysis
    survey, floors = analysis.survey, analysis.floors
    yield "Source", analysis.trace.instrument.name
    yield "Samples", f"{survey.samples:,} in {format_duration(survey.duration_s)}"
    if survey.gap_count:
        yield "Gaps", f"{survey.gap_count}, {format_duration(survey.missing_s + survey.bridged_s)}"
    if analysis.unpowered_s:
        yield "Without supply", format_duration(analysis.unpowered_s)
    if analysis.trace.has_current:
        yield "Charge", format_charge(survey.charge_c)
        yield "Mean current", format_current(survey.mean_a)
        yield "Peak current", format_current(survey.peak_a)
        if floors:
            sleep_a = analysis.sleep_a
            yield "Sleep floor", format_current(sleep_a) if sleep_a else "below resolution"
        if ticks := analysis.ticks:
            resolved = analysis.resolves(ticks.base_a)
            yield "Between ticks", format_current(ticks.base_a) if resolved else "below resolution"
            size = f"{format_charge(ticks.charge_c)} each, up to {format_current(ticks.peak_a)}"
            yield "Ticks", f"every {format_duration(ticks.period_s)}, {size}; part of the floor"
        if floors and floors.light_sleep_a:
            yield "Light sleep", format_current(floors.light_sleep_a)
        if analysis.resolution_a:
            yield "Resolution", format_current(analysis.resolution_a)
        above = f" above {format_current(analysis.threshold_a)}" if analysis.threshold_a else ""
        yield "Wakes", f"{analysis.wake_count}{above}"
    if (lifetime := report.lifetime) and report.battery_c:
        battery = f"{format_charge(report.battery_c)} {report.chemistry_name}"
        drain = f"at {format_current(lifetime.current_a)} from {battery}"
        yield "Lifetime", f"{_with_range(lifetime.lifetime_s, lifetime.range_s)} {drain}"
    elif report.battery_c:
        yield "Lifetime", "none for --battery, as the trace shows no current drawn"
    if discharge := report.discharge:
        yield "Voltage", f"{discharge.start_v:.2f} V to {discharge.end_v:.2f} V"
        yield "Battery", _discharge_text(report, discharge)


def print_findings(screen: Console, findings: list[Finding]) -> None:
    for finding in findings:
        screen.print(f"Warning: {finding.message}", style="yellow")


def print_report(screen: Console, report: Report) -> None:
    analysis = report.analysis
    summary = Table.grid(padding=(0, 2))
    for row in _summary(report):
        summary.add_row(*row)
    screen.print(summary)
    if analysis.wakes:
        table = Table(box=None, pad_edge=False)
        for heading in ("Wake at", "Length", "Charge", "Peak", ""):
            table.add_column(heading, justify="right")
        for wake in analysis.wakes[:_SHOWN_WAKES]:
            table.add_row(
                f"{wake.span.start_s:.3f} s",
                format_duration(wake.span.duration_s),
                format_charge(wake.span.charge_c),
                format_current(wake.span.peak_a),
                "power-on" if wake.power_on else "" if wake.complete else "cut off",
            )
        screen.print("", table)
        if (more := len(analysis.wakes) - _SHOWN_WAKES) > 0:
            screen.print(f"and {more} more, which --json lists")
    if analysis.trace.notes or report.findings:
        screen.print()
    for note in analysis.trace.notes:
        screen.print(note, style="dim")
    print_findings(screen, report.findings)
