"""Tables that invite a wrong reading. Each gives the right figure, or a question."""

import gzip
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from support.field_rig import fleet_text
from support.meters import energy_json, energy_refusal, warning_codes
from torpor.energy.formats import table, text

TRACES = Path(__file__).parent / "traces"
START = datetime(2025, 3, 14)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "trace.csv").write_text(content, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("duration-taken-as-time", 60),
        ("battery-log-asks-for-current", 60),
        ("home-assistant-unavailable", 57),
    ],
)
def test_a_battery_log(capsys, name, samples):
    result = energy_json(capsys, "analyze", TRACES / f"{name}.csv")
    assert (result["samples"], result["duration_s"]) == (samples, 5_097_600)
    assert result["discharge"]["lifetime_days"] == approx(52.5, abs=0.05)


def test_a_meter_that_keeps_fractions_of_seconds_apart(capsys):
    result = energy_json(capsys, "analyze", TRACES / "keithley-fraction-dropped.csv")
    assert (result["samples"], result["duration_s"]) == (220, approx(2.19))
    assert result["charge_c"] == approx(6.209e-3, rel=1e-5)


def test_two_levels_of_sleep(capsys):
    result = energy_json(capsys, "analyze", TRACES / "two-sleep-levels.csv")
    assert (result["sleep_current_a"], result["light_sleep_current_a"]) == approx((2e-6, 300e-6))


@pytest.mark.parametrize("name", ["scope-volts-as-battery", "siglent-preamble"])
def test_an_oscilloscope_needs_its_shunt(capsys, name):
    path = TRACES / f"{name}.csv"
    assert "--shunt" in energy_refusal(capsys, "analyze", path)
    result = energy_json(capsys, "analyze", path, "--shunt", "2ohm")
    assert (result["samples"], result["duration_s"], result["charge_c"]) == approx(
        (100, 0.495, 11e-3)
    )
    assert "'Second'" in result["notes"][0]


def test_several_nodes_in_one_log(capsys):
    path = TRACES / "several-nodes-in-one-log.csv"
    assert "'a', 'b', 'c'. Choose one with --select" in energy_refusal(capsys, "analyze", path)
    result = energy_json(capsys, "analyze", path, "--select", "a")
    assert result["samples"] == path.read_text().count("\na,")
    assert result["discharge"]["start_v"] == approx(4.15, abs=0.01)
    assert "matches no row" in energy_refusal(capsys, "analyze", path, "--select", "d")


def test_power_needs_its_voltage(capsys):
    path = TRACES / "power-only.csv"
    assert "it holds power" in energy_refusal(capsys, "analyze", path)
    assert energy_json(capsys, "analyze", path, "--supply", "4V")["peak_current_a"] == approx(0.075)


def test_one_wild_date(capsys):
    result = energy_json(capsys, "analyze", TRACES / "one-wild-date.csv")
    assert "2038-05-01" in result["warnings"][0]["message"]
    assert result["duration_s"] == 5_097_600 and result["discharge"]["lifetime_days"] > 60


def battery_log(header, row, days=range(60)):
    """A cell that loses 20 mV a day from 4.15 V, and so reaches 3.1 V after 52.5 days."""
    lines = []
    for day in days:
        at, volts = START + timedelta(days=day), round(4.15 - 0.02 * day, 2)
        unix = int((at - datetime(1970, 1, 1)).total_seconds())
        wander = 200 + day * 37 % 23
        lines.append(row.format(n=day, at=at, unix=unix, v=volts, mv=volts * 1e3, wander=wander))
    return "\n".join([header, *lines, ""])


def with_row(log, place, row):
    lines = log.splitlines()
    return "\n".join([*lines[:place], row, *lines[place:], ""])


PLAIN_LOG = battery_log("time,voltage", "{at},{v}")
BATTERY_LOGS = {
    "wandering duration": battery_log("Wake time (ms),Received,Vbat", "{wander},{at},{v}"),
    "uptime that restarts": battery_log("uptime_s,created_at,vbat", "{wander},{at} UTC,{v}"),
    "date without a name": battery_log(",sleep time (s),battery", "{at},600,{v}"),
    "dates alone": battery_log("day,battery_mV", "{at:%Y-%m-%d},{mv:.0f}"),
    "unix seconds": battery_log("timestamp,tx_time_ms,battery_v", "{unix},{wander},{v}"),
    "unix milliseconds": battery_log("ts,battery_v", "{unix}000,{v}"),
    "unix nanoseconds": battery_log("name,time,voltage", "cell,{unix}000000000,{v}"),
    "month by name": battery_log("Time,Battery Volts", "{at:%d %b %Y %H:%M},{v}"),
    "month first by name": battery_log("Time,VBatt", '"{at:%B %d, %Y %I:%M:%S %p}",{v}'),
    "beside a panel": battery_log("time,Solar V,Batt V,Temp", "{at},5.5,{v},12"),
    "beside a percentage": battery_log("time,Battery (%),Battery voltage", "{at},{wander},{v}"),
    "units in cells": battery_log("Time,Battery", "{at},{v} V"),
    "one node": battery_log("device_id,time,voltage", "shed,{at},{v}"),
    "counted rows": battery_log("id,time,voltage", "{n},{at},{v}"),
    "unknown": with_row(PLAIN_LOG, 9, "2025-03-21 12:00:00,unknown"),
    "clock not set": with_row(PLAIN_LOG, 1, "1970-01-01 00:00:07,4.15"),
    "wild in the middle": with_row(PLAIN_LOG, 30, "2106-02-07 06:28:15,3.6"),
    "newest first": battery_log("time,voltage", "{at},{v}", reversed(range(60))),
    "stated interval": "Logging interval: 24 h\n" + battery_log("n,Battery (V)", "{n},{v}"),
    "interval in a column": battery_log("interval (h),Battery (V)", "24,{v}"),
}


@pytest.mark.parametrize("name", BATTERY_LOGS)
def test_other_battery_logs(capsys, saved, name):
    result = energy_json(capsys, "analyze", saved(BATTERY_LOGS[name]))
    assert result["duration_s"] == 59 * 86_400
    assert result["discharge"]["lifetime_days"] == approx(52.5, abs=0.05)


def burst(header, row):
    """200 samples 10 ms apart: 60 mA in ten of them and else none, so 6 mC."""
    lines = []
    for n in range(200):
        ma, at = 60 * (50 <= n < 60), START + timedelta(milliseconds=10 * n)
        times = {"at": at, "s": n / 100, "whole": n // 100, "ms": 10 * (n % 100)}
        lines.append(row.format(n=n, ma=ma, a=ma / 1e3, mw=ma * 4, **times))
    return "\n".join([header, *lines, ""])


BURSTS = {
    "milliseconds apart": burst("Time,ms,Current (mA)", "{at:%H:%M:%S},{ms},{ma}"),
    "microseconds apart": burst("sec,usec,I (mA)", "{whole},{ms}000,{ma}"),
    "coarse date, fine count": burst("Date,Elapsed (s),mA", "{at:%Y-%m-%d %H:%M:%S},{s},{ma}"),
    "standing date": burst("Start time,t (s),I (mA)", "2025-03-14 00:00:00,{s},{ma}"),
    "stated interval": "Sample Interval,0.01\n" + burst("Index,Current (A)", "{n},{a}"),
    "stated interval's unit": "# dt = 10 ms\n" + burst("mA", "{ma}"),
    "stated rate": "Sample rate (Hz): 100\n" + burst("Current (mA)", "{ma}"),
    "stated rate's prefix": "Sampling Rate;0,1 kSa/s\n" + burst("n;Current (mA)", "{n};{ma}"),
    "stated units": "Time unit: s\nCurrent unit: mA\n" + burst("time,current", "{s},{ma}"),
    "stated unit of values": "Units,mA\n" + burst("Time (s),Value", "{s},{ma}"),
    "unit in a column": burst("Time (s),Value,Unit", "{s},{ma},mA"),
    "current probe": "Vertical Units,CH1:A\nSource,CH1\n" + burst("Second,Value", "{s},{a}"),
    "power and voltage": burst("t (s),Power (mW),Voltage (V)", "{s},{mw},4"),
}


@pytest.mark.parametrize("name", BURSTS)
def test_other_clocks_and_stated_settings(capsys, saved, name):
    result = energy_json(capsys, "analyze", saved(BURSTS[name]))
    assert (result["duration_s"], result["charge_c"]) == approx((1.99, 6e-3), rel=1e-4)
    assert "damaged" not in warning_codes(result)


ENTITIES = "entity_id,state,last_changed"
QUESTIONS = {
    "two clocks": (burst("t (s),time (ms),mA", "{s},{n},{ma}"), "--time-column"),
    "growing duration": (
        battery_log("Date,Awake time (s),Vbat", "{at},{n}.2,{v}"),
        "--time-column",
    ),
    "microseconds or a date": (burst("time,mA", "1700{n:0>3}000,{ma}"), "--time-unit"),
    "days without a unit": (
        battery_log("Sent time,Air time (ms),Vbat", "457{n:02},212,{v}") + "45760,213,2.95\n",
        "--time-unit (d,",
    ),
    "a unit beside another column": (burst("t (s),Reading,Range,Unit", "{s},{a},1,A"), "-unit"),
    "a duration alone": (battery_log("Air time (ms),Vbat", "{wander},{v}"), "--time-column"),
    "interval without a unit": ("Interval,10\n" + burst("mA", "{ma}"), "--rate"),
    "millivolts of a shunt": (burst("time (s),Voltage (mV)", "{s},{ma}"), "--shunt"),
    "two batteries": (battery_log("time,bat 1 (V),bat 2 (V)", "{at},{v},4"), "--voltage-column"),
    "one entity after another": (
        battery_log(ENTITIES, "sensor.a_voltage,4,{at}", range(1100))
        + battery_log("", "sensor.b_voltage,{v},{at}"),
        "'sensor.b_voltage'. Choose one with --select",
    ),
    "numbered nodes": (
        battery_log("time,DevEUI,vbat", "{at},17,{v}\n{at},18,3.3"),
        "'17', '18'. Choose one with --select",
    ),
    "nodes under any heading": (
        battery_log("time,where,vbat", "{at},barn,{v}\n{at:%Y-%m-%d} 00:01:00,shed,2.9"),
        "several batteries were mixed. Choose one with --select",
    ),
    "watts": (burst("Time (s),W", "{s},{a}"), "--supply"),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_where_two_readings_are_possible_it_asks(capsys, saved, name):
    content, question = QUESTIONS[name]
    assert question in energy_refusal(capsys, "analyze", saved(content))


def test_a_column_of_remarks_is_no_list_of_nodes(capsys, saved):
    rows = "".join(f"{n},{'tx' if n % 2 else 'sleep'},{n % 2 * 60}\n" for n in range(41))
    assert energy_json(capsys, "analyze", saved("t (s),phase,mA\n" + rows))["samples"] == 41


@pytest.mark.parametrize("row", [b"0,1\n", b"\n", b"# remark\n", b",\n"])
def test_gigabytes_of_one_row_are_refused_from_their_start(tmp_path, capsys, monkeypatch, row):
    monkeypatch.setattr(table, "MOST_EMPTY_LINES", 1000)
    monkeypatch.setattr(text, "CHUNK_BYTES", 1 << 16)
    path = tmp_path / "trace.csv.gz"
    start = gzip.compress(b"t (s),I (mA)\n0,1\n")
    path.write_bytes(start + gzip.compress(row * (2**21 // len(row))) * 2000)
    assert "trace.csv.gz" in energy_refusal(capsys, "analyze", path)


@pytest.mark.parametrize(
    ("name", "flags", "samples", "days"),
    [
        ("newest-first-no-line-end", [], 60, 59),
        ("month-first-short-log", [], 40, 6.5),
        ("minutes-seconds-clock", [], 241, 120 / 86_400),
        ("own-readings-export", ["--select", "well"], 60, 59),
        ("own-readings-export", ["--select", "battery", "--select", "well"], 60, 59),
    ],
)
def test_orders_clocks_and_exports(capsys, name, flags, samples, days):
    result = energy_json(capsys, "analyze", TRACES / f"{name}.csv", *flags)
    assert (result["samples"], result["duration_s"]) == (samples, approx(days * 86_400))
    if samples == 60:
        assert result["discharge"]["lifetime_days"] == approx(52.5, abs=0.05)
    if samples == 241:
        assert result["charge_c"] == approx(0.5728, rel=1e-3)


@pytest.mark.parametrize("flags", [[], ["--select", "battery"]])
def test_the_nodes_of_an_export_are_never_blended(capsys, flags):
    refusal = energy_refusal(capsys, "analyze", TRACES / "own-readings-export.csv", *flags)
    assert "'node' mixes 'well', 'barn'" in refusal


def test_power_without_a_unit(capsys):
    path, supply = TRACES / "power-without-unit.csv", ("--supply", "5V")
    result = energy_json(capsys, "analyze", path, "--power-unit", "mW", *supply)
    assert (result["mean_current_a"], result["charge_c"]) == approx((0.0208, 0.208))
    as_current = "--current-column", "Data", "--current-unit", "mA"
    assert "--power-unit" in energy_refusal(capsys, "analyze", path, *as_current, *supply)


@pytest.mark.parametrize(
    "flags",
    ["--supply 5V", "--current-unit mA", "--time-unit ms", "--threshold 1mA",
     "--rate 1Hz --time-column time", "--sleep-current 1uA"],
)  # fmt: skip
def test_a_flag_without_effect_is_refused(capsys, saved, flags):
    refusal = energy_refusal(capsys, "analyze", saved(PLAIN_LOG), *flags.split())
    assert f"{flags.split()[0]} has no effect" in refusal


def test_ticks_are_told_from_the_level_between_them(capsys):
    result = energy_json(capsys, "analyze", TRACES / "ticks-raise-the-floor.csv")
    assert result["sleep_current_a"] == approx(33e-6, rel=0.03)
    ticks = {"base_current_a": 5e-6, "period_s": 0.03, "peak_current_a": 8e-4, "charge_c": 795e-9}
    assert result["ticks"] == approx(ticks)
    assert energy_json(capsys, "analyze", TRACES / "two-sleep-levels.csv")["ticks"] is None


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %e %H:%M:%S %Y",
        "%a %b %e %H:%M:%S UTC %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%A, %B %d, %Y %I:%M %p",
        "%B %d, %Y at %I:%M%p",
        "%b %d, %Y @ %H:%M:%S.000",
        "%b %e %H:%M:%S",
        "[%d/%b/%Y:%H:%M:%S +0000]",
        "%d-%b-%y %H.%M.%S",
        "%Y-%b-%d %H:%M",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y-%m-%dT%H:%M+01:00[Europe/Paris]",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%d_%H%M%S",
        "%Y:%m:%d %H:%M:%S",
        "%Y年%m月%d日 %H:%M",
        "%H:%M:%S %d/%m/%Y",
    ],
)
def test_dates_as_other_programs_print_them(capsys, saved, form):
    times = (START + timedelta(hours=25 * n) for n in range(12))
    rows = (f'"{at.strftime(form.replace("%e", f"{at.day:2}"))}",3.9\n' for at in times)
    result = energy_json(capsys, "analyze", saved("time,vbat\n" + "".join(rows)))
    assert (result["samples"], result["duration_s"]) == (12, 11 * 25 * 3600)


@pytest.mark.parametrize(
    ("times", "flags", "duration_s"),
    [
        (["59:59.5", "00:00.0", "00:00.5"], [], 1),
        (["10:00", "10:01", "10:02"], ["--time-unit", "min"], 120),
        (["10:00", "10:01", "10:02"], ["--time-unit", "s"], 2),
        (["0 days 23:00:00", "1 days 00:00:00", "1 days 01:00:00"], [], 7200),
        (["3/4/2025", "4/4/2025"], ["--date-order", "day-first"], 86_400),
        (["3/4/2025", "4/4/2025"], ["--date-order", "month-first"], 31 * 86_400),
        (["3/4/2025 23:00", "4/4/2025 01:00", "4/4/2025 03:00"], [], 4 * 3600),
        (["2025-03-30 01:00 CET", "2025-03-30 03:00 CEST", "2025-03-30 04:00 CEST"], [], 7200),
    ],
)
def test_clocks_that_leave_something_out(capsys, saved, times, flags, duration_s):
    path = saved("time,mA\n" + "".join(f"{at},1\n" for at in times))
    assert energy_json(capsys, "analyze", path, *flags)["duration_s"] == duration_s


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("taken", "put"), [(50, 1500), (1500, 50), (700, 701), (0, 1999)])
def test_a_row_out_of_order_is_sorted_in(capsys, saved, monkeypatch, newest_first, taken, put):
    monkeypatch.setattr(text, "CHUNK_BYTES", 4096)
    rows = [f"{n},{n % 7}\n" for n in range(2000)]
    right = energy_json(capsys, "analyze", saved("t (s),mA\n" + "".join(rows)))
    rows.insert(put, rows.pop(taken))
    path = saved("t (s),mA\n" + "".join(rows[:: -1 if newest_first else 1]))
    result = energy_json(capsys, "analyze", path)
    assert result["charge_c"] == approx(right["charge_c"])
    assert "out of order are sorted in" in result["warnings"][0]["message"]


def test_a_logger_that_restarts_is_not_sorted(capsys, saved):
    rows = "".join(f"{n % 990},1\n" for n in range(1000))
    assert "runs backwards" in energy_refusal(capsys, "analyze", saved("t (s),mA\n" + rows))


@pytest.fixture
def in_rome(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("report --readings", "readings.csv"),
        ("export --out", "export.csv"),
        ("export --decimal-comma --out", "export.csv"),
        ("export --out", "export.parquet"),
    ],
)
def test_what_torpor_writes_it_reads(make_rig, torpor, tmp_path, in_rome, command, name):
    rig = make_rig(fleet_text(extra='sensor = ["ds18b20:4", "battery"]'))
    for day in range(80):  # into summer time
        rig.gateway.reading(1, [1150, 4150 - 20 * day])
        rig.gateway.reading(2, [1150, 4150 - 5 * day])
        rig.settle(1)
        rig.wait(86_399)
    rig.collector.finish()
    torpor(*command.split(), tmp_path / name, "--db", rig.path)
    assert "'well', 'soil'" in torpor("energy", "analyze", tmp_path / name, fails=True)
    result = torpor("energy", "analyze", tmp_path / name, "--select", "well", "--json")
    assert (result["samples"], result["duration_s"]) == (80, approx(79 * 86_400, abs=2))
    assert result["discharge"]["lifetime_days"] == approx(52.5, abs=0.05)


def test_stray_rows_in_a_log_too_long_to_hold(tmp_path, capsys):
    times = np.arange(1_300_000)
    times[[400_000, 1_250_000]] = 399_000, 5  # the second belongs before what is already read
    path = tmp_path / "long.csv"
    path.write_text("t (ms),mA\n" + ",2\n".join(map(str, times.tolist())) + ",2")
    result = energy_json(capsys, "analyze", path)
    assert (result["samples"], result["charge_c"]) == (1_299_999, approx(2.6, rel=1e-5))
    assert "Rows out of order" in result["warnings"][0]["message"]
