"""The databases that the releases wrote."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from support.field_rig import Rig
from support.released import FIRST, FIXTURES, SECOND
from torpor.store.database import collector_lock, current_boot, open_database

RELEASED = {1: FIXTURES[FIRST] / "field.db", 2: FIXTURES[SECOND] / "field.db"}
# Dies as it begins its Nth statement, with no chance to roll back.
KILLED = """
import os, sqlite3, sys
from pathlib import Path
from torpor.store.database import open_database

def connect(*words, real=sqlite3.connect, **keys):
    db = real(*words, **keys)
    if words[0] != ":memory:":
        db.execute("PRAGMA cache_size = 1")  # so that half-done work reaches the disk
        db.set_trace_callback(trace)
    return db

def trace(statement):
    global left
    left -= statement.startswith(("CREATE", "ALTER", "DROP", "INSERT", "COMMIT", "\\nINSERT"))
    if not left:
        os._exit(9)

sqlite3.connect = connect
for left in range(1, 100):
    if not os.fork():
        with open_database(Path(sys.argv[1]), write=True):
            os._exit(0)
    if not os.wait()[1]:
        break
    db = connect(sys.argv[1])
    db.set_trace_callback(None)
    print(*db.execute("PRAGMA user_version").fetchone(), hash(tuple(db.iterdump())))
    db.close()
"""


@pytest.fixture(params=RELEASED)
def version(request):
    return request.param


@pytest.fixture
def path(version, tmp_path):
    return Path(shutil.copy(RELEASED[version], tmp_path))


def columns(path):
    with closing(sqlite3.connect(path)) as db:
        names = db.execute("SELECT name FROM sqlite_master").fetchall()
        return {name: db.execute(f"PRAGMA table_info({name})").fetchall() for (name,) in names}


def rows(path, tables):
    with closing(sqlite3.connect(path)) as db:
        return {
            name: db.execute(f"SELECT {', '.join(each[1] for each in info)} FROM {name}").fetchall()
            for name, info in tables.items()
            if info
        }


def test_it_is_upgraded_whole_and_then_is_like_a_new_one(path, rig):
    tables = columns(path)
    before = rows(path, tables)
    assert before["readings"] and before["measurements"]
    with open_database(path, write=True):
        pass
    assert rows(path, tables) == before
    assert columns(path) == columns(rig.path)


def test_readers_leave_it_as_it_is_and_see_what_they_would_after_the_upgrade(path, version, torpor):
    def answers():
        return [torpor(command, "--db", path, "--json") for command in ("status", "report")]

    status, report = before = answers()
    assert path.read_bytes() == RELEASED[version].read_bytes()
    assert status["ages"]["mean"]["value_s"] and report["phases"]
    with open_database(path, write=True):
        pass
    assert answers() == before


@pytest.mark.extended
@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_an_upgrade_that_is_killed_at_any_statement_changes_nothing(path, version):
    tables = columns(path)
    before = rows(path, tables)
    after_kills = subprocess.check_output([sys.executable, "-c", KILLED, path], text=True)
    states = after_kills.splitlines()
    assert len(states) > 15
    assert set(states) == {states[0]} and states[0].startswith(f"{version} ")
    assert rows(path, tables) == before
    assert "gateways" in columns(path)


def test_it_is_not_upgraded_under_a_collector_of_the_release(path, version, torpor):
    with collector_lock(path, ""):
        assert "restart it" in torpor("set", "well", "--db", path, "--weight=2", fails=True)
    assert path.read_bytes() == RELEASED[version].read_bytes()


def test_a_released_gateway_that_has_run_on_has_no_reading_held(path, rig):
    rig.db = db = rig.enter_context(open_database(path, write=True))
    rig.path, boot = path, current_boot(db)
    node, counter, raw = db.execute(
        "SELECT node, counter, raw FROM readings WHERE id = (SELECT max(last_reading) FROM nodes)"
    ).fetchone()
    (named,) = rig.column("SELECT count(*) FROM measurements")
    db.execute("DELETE FROM gaps")  # its last gap is later than its last reports
    gateway = rig.gateway
    gateway.take_output()
    gateway.boot, gateway.next_seq = boot["token"], boot["next_seq"]
    gateway.now_ms, gateway.layouts = boot["uptime_ms"], {}
    gateway.backlog.clear()
    rig.restart_collector()
    gateway.reading(node, json.loads(raw), counter=counter + 1)
    rig.settle()
    assert rig.column("SELECT count(*) FROM measurements") == [named + len(json.loads(raw))]


def test_a_collector_goes_on_from_times_that_version_1_stored(tmp_path):
    with Rig(tmp_path / "a.db") as rig:
        rig.gateway.reading(1)
        rig.settle()
        rig.db.execute("DELETE FROM meta WHERE key = 'clock'")
        rig.clock_error_s = 3600
        rig.restart_host()
        rig.gateway.reading(1)
        rig.settle()
        first_s, second_s = rig.column("SELECT time_s FROM readings")
        assert second_s - first_s == pytest.approx(10, abs=0.01)
