import numpy as np
import pytest

from support.meters import Cable, energy_json
from torpor.energy.instruments.meter import SerialMeter
from torpor.errors import TorporError


def readings_a(lines, unit=None, field=None):
    data = "\r\n".join(["a part of a line", *lines, ""]).encode()
    return SerialMeter(9600, unit, field).decode([(1.0, data)]).current_a.tolist()


@pytest.mark.parametrize(
    ("lines", "unit", "field"),
    [
        (["USB_LOGGING_ENABLED", "21.50e-6", "45.00e-3"], "A", None),
        (["rst:0x1 (POWERON_RESET)", "0.0215", "45"], "mA", None),
        (["21.5 µA", "45 mA"], None, None),
        (["Bus Voltage: 3.3 V", "Current: 0.0215 mA", "Power: 1 mW", "Current: 45 mA"], None, None),
        (["3.3V 21.5uA 70uW", "3.2V 45mA 144mW"], None, None),
        (["ms,V,mA", "100,3.3,0.0215", "200,3.2,45"], "mA", 3),
        (["t=100 i=0.0215", "t=200 i=45"], "mA", 2),
    ],
)
def test_lines_as_meters_print_them(lines, unit, field):
    assert readings_a(lines, unit, field) == pytest.approx([21.5e-6, 0.045])


@pytest.mark.parametrize(
    ("line", "unit", "flag"),
    [("1.5", None, "--current-unit"), ("3.3,1.5", "mA", "--field"), ("45", "A", "--current-unit")],
)
def test_what_is_unclear_is_asked_for(line, unit, flag):
    with pytest.raises(TorporError, match=flag):
        readings_a([line] * 9, unit)


@pytest.mark.parametrize(
    ("line", "unit"), [("1.50e-6", "A"), ("1.50", "mA"), ("1.50 uA", None), ("100,1.50", "mA")]
)
def test_one_lost_byte_never_raises_a_reading(line, unit):
    whole = f"{line}\n".encode()
    for at in range(len(whole)):
        meter = SerialMeter(9600, unit, 2 if "," in line else None)
        data = whole * 9 + whole[:at] + whole[at + 1 :] + whole * 3
        current_a = meter.decode([(1.0, data)]).current_a
        assert np.nanmax(current_a) == current_a[0]
        assert meter.lost_samples == np.isnan(current_a).sum()


def test_a_lone_wake_in_another_form_is_kept():
    assert readings_a(["21.50e-6"] * 9 + ["145.00e-3", "21.50e-6"], "A")[-2] == 0.145


def test_logging_a_stream_that_loses_bytes(tmp_path, capsys):
    lines = [b"21.50e-6\n"] * 12 + [
        b"2150e-6\n",
        b"21.50e-6\n",
        b"21.50e6\n",
        b"21.50e-621.50e-6\n",
    ]

    def serve(cable):
        while cable.pause(0.02):
            cable.send(b"".join(lines))

    with Cable(tmp_path / "port", serve) as cable:
        words = "--port", cable.port, "--out", tmp_path / "a.csv", "--duration", "0.5s"
        logged = energy_json(capsys, "log", "serial", "--current-unit", "A", *words)
    assert logged["lost_samples"] >= 3
    read = energy_json(capsys, "analyze", logged["file"])
    assert read["gap_count"] >= 1 and read["samples"] == logged["samples"]
    assert (read["mean_current_a"], read["peak_current_a"]) == pytest.approx((21.5e-6, 21.5e-6))
