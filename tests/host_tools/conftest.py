import json

import pytest

from support.field_rig import Rig
from torpor.cli import main


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(*args, **keys):
        rigs.append(Rig(tmp_path / f"field-{len(rigs)}.db", *args, **keys))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def testbeds(monkeypatch):
    """Each one that `collect --virtual` has run."""
    from torpor.collector import virtual

    beds, make = [], virtual.Testbed
    monkeypatch.setattr(
        virtual, "Testbed", lambda *args, **keys: beds.append(make(*args, **keys)) or beds[-1]
    )
    return beds


@pytest.fixture
def torpor(capsys):
    """Runs a command. Gives its JSON or its text, or with `fails` its message."""

    def run(*words, fails=False):
        capsys.readouterr()
        status = main(list(map(str, words)))
        printed = capsys.readouterr()
        assert bool(status) == fails, printed.err
        if fails:
            return printed.err
        return json.loads(printed.out) if "--json" in words else printed.out

    return run
