import gzip
import json
import struct
import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import outside
from support.meters import energy_json, energy_refusal, warning_codes
from torpor.energy.formats import open_trace, text
from torpor.energy.trace import Hints

TRACES = Path(__file__).parents[4] / "shared" / "traces"

# Every table below holds 1, 3 and 5 mA at 0, 1 and 3 s: 10 mC by the trapezoid rule.
MEAN_A = 10e-3 / 3
PLAIN = "time (s),current (mA)\n0,1\n1,3\n3,5\n"
OML = """protocol: 4
schema: 0 _experiment_metadata subject:string key:string value:string
schema: 1 node_radio timestamp_s:uint32 timestamp_us:uint32 channel:uint32 rssi:int32
schema: 2 node_consumption timestamp_s:uint32 timestamp_us:uint32 power:double current:double
content: text

9.1\t2\t1\t1700000000\t500000\tnan\t0.001
9.2\t1\t1\t1700000000\t600000\t11\t-90
9.3\t2\t2\t1700000001\t500000\tnan\t0.003
9.4\t2\t3\t1700000003\t500000\tnan\t0.005
"""
JOULESCOPE = "time,current,voltage,power,charge,energy"
TABLES = {
    "nordic": "Timestamp(ms),Current(uA),D0-D7\n1500,1000.000,10000000\n2500,3000.000,X0000000\n"
    "4500,5000.000,--------\n",
    "joulescope statistics": f"#{JOULESCOPE}\n0,1e-3,3,0,0,0\n1,3e-3,3,0,0,0\n3,5e-3,3,0,0,0\n",
    "joulescope utc": f"#{JOULESCOPE}\n20240131T235959.5Z,1e-3,3,0,0,0\n"
    "20240201T000000.5Z,3e-3,3,0,0,0\n20240201T000002.5Z,5e-3,3,0,0,0\n",
    "joulescope waveform": "# time,JS220-000415.current\n0e0,1e-03\n1e0,3e-03\n3e0,5e-03\n",
    "joulescope logger": "#= header=time,current,current_min,current_max\n#= units=s,A,A,A\n"
    "#= start_time=1\n0,1e-3,0,9\n#& event\n1,3e-3,0,9\n3,5e-3,0,9\n",
    "monsoon python": "Time(ms),Main(mA),USB(mA),Main Voltage(V),\n0,1,9,4,\n1,3,9,4,\n3,5,9,4,\n",
    "monsoon desktop": "Time (s),Main Avg Current (mA),Main Max Current (mA)\n"
    "0,1,9\n1,3,9\n3,5,9\n",
    "ppk2-api": "ts,avg1000\n01-02-2024 23:59:59.0,1000\n02-02-2024 00:00:00.0,3000\n"
    "02-02-2024 00:00:02.0,5000\n",
    "rocketlogger": "time,V1,I1\n0,3.6,0.001\n1,3.6,0.003\n3,3.6,0.005\n",
    "oml": OML,
    "current probe": "Model,X\nVertical Units,A\nTIME,CH1\n0,0.001\n1,0.003\n3,0.005\n",
    "serial monitor": "12:00:00.000 -> Current:  1.00 mA\n12:00:00.000 -> Bus Voltage: 3.3 V\n"
    "12:00:01.000 -> Current:  3.00 mA\n12:00:03.000 -> Current:  5.00 mA\n",
    "other order": "n,Current_uA,note,elapsed_ms\n1,1000,a,0\n2,3000,b,1000\n3,5000,c,3000\n",
    "preamble": "Bench 2, with a new cell\n2025-03-04\nRate,10\n\n# a comment\n" + PLAIN,
    "units row": "Time,Current\n(ms),(mA)\n0,1\n1000,3\n3000,5\n",
    "units in cells": "t,I\n0 s,1000 uA\n1000 ms,3 mA\n3 s,0.005 A\n",
    "parted unit": "Time M S,Current U A\n0,1000\n1000,3000\n3000,5000\n",
    "decimal comma": "Zeit [s];Strom [mA]\n0,0;1,000\n1,0;3,000\n3,0;5,000\n",
    "thousands": 'time_s,current_uA\n0.0,"1,000"\n1.0,"3,000.0"\n3.0,"5,000"\n',
    "blanks": "time (s)   current (mA)\n 0  1\n 1  3\n 3  5\n",
    "midnight": "Time,Current (mA)\n23:59:59,1\n00:00:00,3\n00:00:02,5\n",
    "iso": "timestamp,mA\n2025-03-01T00:00:00Z,1\n2025-03-01T01:00:01+01:00,3\n"
    "2025-03-01T00:00:03Z,5\n",
    "date apart": "Date,Time,I (mA)\n28.02.2025,23:59:59,1\n01.03.2025,00:00:00,3\n"
    "01.03.2025,00:00:02,5\n",
    "interval beside time": "interval_ms,time_s,current_mA\n7,0,1\n7,1,3\n7,3,5\n",
    "no final newline": PLAIN.rstrip(),
}
WITH_FLAGS = {
    "tektronix": ("Vertical Units,V\nTIME,CH1\n0,0.01\n1,0.03\n3,0.05\n", "--shunt 10ohm"),
    "keysight": ("x-axis,1\nsecond,Volt\n-1,+1E-3\n0,+3E-3\n2,+5E-3\n", "--shunt 1ohm"),
    "picoscope": ("Time,Channel A\n(ms),(mV)\n\n0,1\n1000,3\n3000,5\n", "--shunt 1ohm"),
    "rigol": (
        "X,CH1,Start,Increment,\nSequence,Volt,-1e+00,5e-01\n0,1e-3,\n2,3e-3,\n6,5e-3,\n",
        "--shunt 1ohm",
    ),
    "no units": ("time,current\n0,1\n1000,3\n3000,5\n", "--time-unit ms --current-unit mA"),
    "renamed otii": (
        '"Timestamp","Value"\n0.000000,0.001\n1.000000,0.003\n3.000000,0.005\n',
        "--current-unit A",
    ),
    "no header": (
        "1,0\n3,1\n5,3\n",
        "--time-column 2 --current-column 1 --time-unit s --current-unit mA",
    ),
    "two currents": ("t (s),A (mA),B (mA)\n0,9,1\n1,9,3\n3,9,5\n", "--current-column 3"),
    "scaled unit": ("time_s,current x1000 uA\n0,1\n1,3\n3,5\n", "--current-unit mA"),
    "lost micro sign": ("time_s,current_?A\n0,1000\n1,3000\n3,5000\n", "--current-unit uA"),
}


def saved(tmp_path, content, name="trace.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_the_trace(result):
    assert (result["samples"], result["duration_s"]) == (3, pytest.approx(3))
    assert result["mean_current_a"] == pytest.approx(MEAN_A)
    assert result["peak_current_a"] == pytest.approx(5e-3)


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_read_without_flags(tmp_path, capsys, name):
    result = energy_json(capsys, "analyze", saved(tmp_path, TABLES[name]))
    assert_is_the_trace(result)
    assert "damaged" not in warning_codes(result)


@pytest.mark.parametrize("name", WITH_FLAGS)
def test_an_unclear_table_asks_for_the_flag_that_makes_it_clear(tmp_path, capsys, name):
    content, flags = WITH_FLAGS[name]
    path = saved(tmp_path, content)
    assert flags.split()[0] in energy_refusal(capsys, "analyze", path)
    assert_is_the_trace(energy_json(capsys, "analyze", path, *flags.split()))


def test_otii_is_known_by_its_file_name(tmp_path, capsys):
    path = saved(tmp_path, WITH_FLAGS["renamed otii"][0], "Main current - Arc.csv")
    result = energy_json(capsys, "analyze", path)
    assert_is_the_trace(result)
    assert "Otii" in result["notes"][1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_line_ends_and_gzip(tmp_path, capsys, monkeypatch, encoding, newline, pack):
    monkeypatch.setattr(text, "CHUNK_BYTES", 9)
    content = "t (s)\tI (µA)\n0\t1000\n1\t3000\n3\t5000\n".replace("\n", newline)
    path = saved(tmp_path, pack(content.encode(encoding)))
    assert_is_the_trace(energy_json(capsys, "analyze", path))


def test_samples_without_times_need_a_rate(tmp_path, capsys):
    path = saved(tmp_path, "Current(uA)\n1000\n3000\n5000\n")
    assert "--rate" in energy_refusal(capsys, "analyze", path)
    result = energy_json(capsys, "analyze", path, "--rate", "2Hz")
    assert (result["duration_s"], result["charge_c"]) == pytest.approx((1, 3e-3))


def test_samples_that_share_a_coarse_time_all_count(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 64)
    rows = "".join(f"{n // 10},{100 * (n % 10 == 5)}\n" for n in range(101))
    result = energy_json(capsys, "analyze", saved(tmp_path, "time_s,current_mA\n" + rows))
    assert result["mean_current_a"] == pytest.approx(0.01)


@pytest.mark.parametrize("stray", ["Total,4,9", "4,5", "rst:0x5 (DEEPSLEEP_RESET)", "4,NaN,1"])
def test_a_stray_row_is_skipped_and_named(tmp_path, capsys, stray):
    path = saved(tmp_path, f"n,time_s,current_mA\n1,0,1\n2,1,3\n3,3,5\n{stray}\n")
    result = energy_json(capsys, "analyze", path)
    assert_is_the_trace(result)
    assert "line 5" in result["warnings"][0]["message"]


def test_a_gzip_file_cut_anywhere_gives_its_whole_lines(tmp_path):
    members = [gzip.compress(f"{n},12345\n".encode() * 3, 0) for n in range(1, 4)]
    start = gzip.compress(b"t_s,i_mA\n0,12345\n")
    whole = start + b"".join(members)
    counts = []
    for size in range(len(start), len(whole) + 1):
        blocks = open_trace(saved(tmp_path, whole[:size])).blocks()
        currents_a = np.concatenate([block.current_a for block in blocks])
        assert currents_a == pytest.approx(12.345)
        counts.append(len(currents_a))
    assert counts == sorted(counts) and set(counts) == set(range(1, 11))


REFUSED = {
    "": "no rows of numbers",
    PLAIN + "2,1\n": "runs backwards, from 3 s to 2 s",
    PLAIN + "4,about 5\n": "line 5, column 'current (mA)': 'about 5'",
    PLAIN + "4,inf\n": "line 5",
    PLAIN + "4,1e200\n": "beyond a million",
    PLAIN + "3,5\n" * 30 + "4,5,6\n" * 25: "25 rows do not fit",
    "time (s),current (mA)\n0,1,5\n1,2,5\n": "names 2 columns, but the rows have 3",
    "t (s),I (mA)\n0,1\n": "no two neighbouring readings",
    "t (s)\tI (mA)\n0\t1,234\n1\t2,345\n": "decimals or thousands",
    "time,mA\n01/02/2025 10:00:00,1\n02/02/2025 10:00:00,1\n": "day first or month first",
    "time,mA\n10:00,1\n10:01,1\n": "HH:MM:SS",
    "time (s),Battery (%)\n0,90\n1,80\n": "--current-column",
    "time (s),Voltage\n0,4100\n1,4000\n": "--voltage-unit",
    "# Torpor energy log, version 2\ntime_s,current_a\n0,1\n1,1\n": "Upgrade Torpor",
    "1," * 300 + "\n": "more than 256 columns",
    "1" * 20_000: "more than 16384 bytes",
    "title\n" * 1000 + PLAIN: "first 1000 lines",
    b"\x89PNG\r\n\x1a\n\0\0\0": "not text",
    b"\xd3tagfmt \r\n": "JLS version 1",
    gzip.compress(PLAIN.encode())[:-6] + b"damage": "gzip data is damaged",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_a_bad_file_is_refused_by_name(tmp_path, capsys, content):
    message = energy_refusal(capsys, "analyze", saved(tmp_path, content))
    assert "trace.csv" in message and REFUSED[content] in message


def test_a_gzip_bomb_is_refused_from_its_start(tmp_path, capsys):
    path = saved(tmp_path, gzip.compress(b"7" * 2**21) * 5000)  # 10 GB, were it all unpacked
    assert "more than 16384 bytes" in energy_refusal(capsys, "analyze", path)


@pytest.mark.parametrize("tail", ["", "  # makes Arrow give up\n"])
@pytest.mark.parametrize(
    ("header", "cells"),
    [("D0-D7", ("01000000", "X0000001")), ("D0,D1,D7", ("0,1,0", "1,0,1")), ("pins", ("2", "129"))],
)
def test_digital_inputs(tmp_path, header, cells, tail):
    path = saved(tmp_path, f"t_s,i_A,{header}\n0,1,{cells[0]}\n1,1,{cells[1]}\n{tail}")
    assert next(open_trace(path, Hints(read_pins=True)).blocks()).pins.tolist() == [2, 129]


def ppk2_file(tmp_path, samples, version=2):
    path = tmp_path / "session.ppk2"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        metadata = {"metadata": {"samplesPerSecond": 1000}, "formatVersion": version}
        archive.writestr("metadata.json", json.dumps(metadata))
        raw = (struct.pack("<f", ua) + struct.pack(">H", pins) for ua, pins in samples)
        archive.writestr("session.raw", b"".join(raw))
    return path


def test_ppk2_container(tmp_path, capsys):
    samples = [(10, 0x5555), (30, 0x5556), (float("nan"), 0), (50, 0x955D), (50, 0x5555)]
    path = ppk2_file(tmp_path, samples)
    result = energy_json(capsys, "analyze", path)
    assert (result["samples"], result["duration_s"]) == (4, 0.004)
    assert result["mean_current_a"] == pytest.approx(35e-6)
    assert result["gaps"] == [{"start_s": 0.001, "duration_s": 0.002, "bridged": False}]
    assert next(open_trace(path, Hints(read_pins=True)).blocks()).pins.tolist() == [0, 1, 0, 130, 0]


def test_ppk2_container_newer_or_cut(tmp_path, capsys):
    path = ppk2_file(tmp_path, [(1, 0)] * 3, version=3)
    assert "formatVersion" in energy_refusal(capsys, "analyze", path)
    path.write_bytes(path.read_bytes()[:-30])
    assert "damaged" in energy_refusal(capsys, "analyze", path)


def real_trace(name):
    outside.require((TRACES / name).exists(), f"the public trace {name}")
    if name.endswith(".jls"):
        outside.require(find_spec("pyjls"), "pyjls")
    return TRACES / name


@pytest.mark.parametrize(
    "name",
    [
        "ppk2_sx1276_tx.csv.gz",
        "rocketlogger_lorawan_node.csv",
        "joulescope_ble_event.jls",
        "iotlab_battery_rundown.oml",
    ],
)
def test_published_traces(capsys, name):
    result = energy_json(capsys, "analyze", real_trace(name))
    expected = json.loads((TRACES / "expected.json").read_text())[name]
    assert {key: result[key] for key in expected} == pytest.approx(expected, rel=1e-5)


def test_a_cut_jls_file_is_refused_and_left_as_it_is(tmp_path, capsys):
    content = real_trace("joulescope_ble_event.jls").read_bytes()[:104_568]
    path = saved(tmp_path, content, "cut.jls")
    assert "cut short" in energy_refusal(capsys, "analyze", path)
    assert path.read_bytes() == content


def test_the_burst_that_its_publisher_measured(capsys):
    [wake] = energy_json(capsys, "analyze", real_trace("ppk2_sx1276_tx.csv.gz"))["wakes"]
    assert (wake["duration_s"], wake["charge_c"]) == pytest.approx((0.2228, 11.11e-3), rel=0.005)


def test_a_published_oscilloscope_trace_needs_its_shunt(capsys):
    path = real_trace("scope_pycom_lorawan_wake.csv")
    assert "--shunt" in energy_refusal(capsys, "analyze", path)
    result = energy_json(capsys, "analyze", path, "--shunt", "1ohm")
    assert (result["samples"], result["peak_current_a"], result["wake_count"]) == (2000, 0.1256, 1)


@pytest.mark.parametrize(
    ("name", "hours"),
    [("heltec_v3_lipo_discharge.csv", 7.733), ("iotlab_battery_rundown.oml", 16.1)],
)
def test_published_discharges(capsys, name, hours):
    discharge = energy_json(capsys, "analyze", real_trace(name))["discharge"]
    assert discharge["lifetime_days"] * 24 == pytest.approx(hours, rel=0.005)
    assert discharge["lifetime_low_days"] is None
