"""Whatever a file or a port holds, the result is strict JSON or a TorporError."""

import gzip
import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.meters import PPK2_CALIBRATION, ppk2_words
from torpor.energy.analysis import analyze
from torpor.energy.formats import open_trace
from torpor.energy.instruments.ina import Ina
from torpor.energy.instruments.meter import SerialMeter
from torpor.energy.instruments.ppk2 import Ppk2
from torpor.energy.report import as_json, make_report
from torpor.energy.trace import Hints
from torpor.errors import TorporError

pytestmark = pytest.mark.filterwarnings("error")

ROWS = "".join(f"{n},{40 if n % 4 == 2 else 0.02},{4.1 - n / 50:.2f}\n" for n in range(12))
SEEDS = [
    "time (s),current (mA),voltage (V),\n" + ROWS,
    "# Torpor energy log, version 1\n# resolution_a: 1e-6\ntime_s,current_a,pins\n"
    "0,0.1,1\n1,nan,2\n2,0.2,3\n3,0.2,3\n",
    "Date;Time;Voltage\n" + "".join(f"1.3.2025;10:{n}0:00;{4 - n / 9:.2f}\n" for n in range(6)),
    "timestamp,I_mA,D0-D7\n" + "".join(f"2025-03-01T00:00:0{n}Z,1,0000000{n}\n" for n in range(4)),
    "X,CH1,Start,Increment,\nSequence,Volt,0,1e-3\n0,1,\n1,2,\n2,3,\n",
    "schema: 1 a_consumption timestamp_s:i timestamp_us:i current:d\n\n"
    + "".join(f"1\t1\t{n}\t{n}\t5\t0.1\n" for n in range(4)),
    "".join(f"12:00:0{n}.0 -> Current: {n}.5 mA\n" for n in range(5)),
    '"Timestamp","Value"\n0.000000,1\n1.000000,2\n',
]
TOKENS = [
    *',;\t "\n\r#-.:e/\0',
    *("nan", "inf", "1e308", "1e-320", "9" * 30, "²", "µA", "٣", "99:99:99", "2025-13-45", "(V)"),
]
edits = st.lists(
    st.tuples(
        st.integers(0, 400),
        st.integers(0, 6),
        st.sampled_from([token.encode() for token in TOKENS]) | st.binary(max_size=3),
    ),
    max_size=4,
)
hints = st.just(Hints(read_pins=True)) | st.builds(
    Hints,
    time_column=st.sampled_from([None, None, "1", "2", "time"]),
    current_column=st.sampled_from([None, None, "2", "3"]),
    time_unit=st.sampled_from([None, "ns", "h"]),
    current_unit=st.sampled_from([None, "A"]),
    voltage_unit=st.sampled_from([None, "V"]),
    rate_hz=st.sampled_from([None, None, 1e3]),
    shunt_ohm=st.sampled_from([None, None, 0.1]),
)


def edited(data, changes):
    for offset, count, insert in changes:
        offset %= len(data) + 1
        data = data[:offset] + insert + data[offset + count :]
    return data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "trace"

    def analyse(data, hints=None):
        path.write_bytes(data)
        with suppress(TorporError):
            report = make_report(analyze(open_trace(path, hints)), "li-ion", 9000.0, None)
            json.dumps(as_json(report), allow_nan=False)

    return analyse


@given(st.sampled_from(SEEDS), edits, hints)
def test_edited_tables(read, seed, changes, hints):
    read(edited(seed.encode(), changes), hints)


@given(st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b\x08", b"PK\x03\x04"]), st.binary(max_size=300))
def test_any_bytes(read, start, data):
    read(start + data)


@given(edits)
def test_edited_gzip(read, changes):
    read(edited(gzip.compress(SEEDS[0].encode(), mtime=0), changes))


@given(st.binary(max_size=90), edits, st.booleans())
def test_edited_ppk2_containers(read, samples, changes, inside):
    metadata = b'{"metadata":{"samplesPerSecond":1000},"formatVersion":2}'
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("metadata.json"), edited(metadata, changes * inside))
        archive.writestr(zipfile.ZipInfo("session.raw"), samples, zipfile.ZIP_DEFLATED)
    read(edited(packed.getvalue(), changes * (not inside)), Hints(read_pins=True))


def started(instrument, *arguments):
    instrument.begin(*arguments)
    return instrument


STREAMS = [
    (
        lambda: started(Ppk2(3.3, True), PPK2_CALIBRATION, 0.0),
        ppk2_words(np.arange(100) * 99, np.arange(100) // 20),
    ),
    (lambda: started(Ina("ina228", 0.1, 1, 2, 0x40)), b"INA1 0 0 0 9c2a4b1e\r\nOSError: 5\r\n"),
    (lambda: SerialMeter(9600, "mA", None), b"21.50e-3\r\n" * 9 + b"Current: 4 mA\n1,2\n"),
    (lambda: SerialMeter(9600, "mA", 2), b"1,2.5\n" * 9),
]


@given(st.sampled_from(STREAMS), edits, st.integers(1, 99))
def test_edited_streams(stream, changes, size):
    instrument, data = stream[0](), edited(stream[1], changes)
    times_s = []
    with suppress(TorporError):
        for at in range(0, len(data), size):
            if block := instrument.decode([(1 + at / 1e4, data[at : at + size])]):
                assert not (np.abs(block.current_a) > 2).any()
                times_s += block.time_s.tolist()
    assert times_s == sorted(times_s)
