import math

import pytest

from torpor.errors import TorporError
from torpor.testbed.medium.recorded_link import read_link

# A frame each 10 minutes. The counters 3 to 5 reached nobody, and `b` alone heard 7.
FRAMES = """unix_ms,counter,rssi_b,rssi_a
1700000000000,1,,-110
1700000600000,2,,-111
1700003000000,6,,-112
1700003600000,7,-120,
1700004200000,8,,-110
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "link.csv").write_text(text)
        return read_link(tmp_path / "link.csv")

    return read


def frames_through(link, gateway=0, count=8):
    losses_db = (link.loss_db(0, gateway, 600 * frame) for frame in range(count))
    return "".join("-" if math.isinf(loss_db) else "+" for loss_db in losses_db)


def test_frames_at_the_recorded_times_fare_as_the_recorded_ones_and_then_it_repeats(read):
    link = read(FRAMES)
    assert frames_through(link, count=16) == "++---+-+" * 2
    assert frames_through(link, gateway=1) == "------+-"
    assert link.longest_outage_s == (900, 1800)
    assert frames_through(link.from_s(1200)) == "---+-+++"


def test_a_log_may_have_dates_come_newest_first_and_hold_a_join(read):
    counters = (40, 41, None, 43, 0, 1, None, 3)
    rows = [
        f"2024-03-01 1{frame // 6}:{frame % 6}0:00;{counter}"
        for frame, counter in enumerate(counters)
        if counter is not None
    ]
    assert frames_through(read("\n".join(["Time;FCnt", *reversed(rows)]))) == "++-+++-+"


def test_levels_wander_about_each_nodes_median(read):
    link = read("timestamp;RSSI_01;RSSI_02\n0;-60;-80\n3600;-66;\n7200;-59;-84\n")
    assert [link.loss_db(0, 0, time_s) for time_s in (10, 3700, 7300)] == [0, 6, -1]
    assert [link.loss_db(1, 0, time_s) for time_s in (10, 3700, 7300)] == [-2, 0, 2]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("counter\n1\n2\n", "unix_ms"),
        ("unix_s,humidity\n1,50\n2,51\n", "counter"),
        ("unix_s,counter\n", "two rows"),
        ("unix_ms,counter\n" + "1.7E+12,1\n" * 5, "digits"),
        ("time,counter\n2024-13-01,1\n", "line 2, time"),
        (FRAMES.replace("-111", "111"), "line 3, rssi_a"),
        (FRAMES.replace(",6,", ",six,"), "line 4, counter"),
    ],
)
def test_a_fault_is_named(read, text, named):
    with pytest.raises(TorporError, match=rf"link\.csv.*{named}"):
        read(text)
