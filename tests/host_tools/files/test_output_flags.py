"""No output flag of any command replaces a file that is not its own kind."""

import argparse
import gzip
import io
import os
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from support.field_rig import fleet_text
from torpor.cli import COMMANDS
from torpor.errors import TorporError
from torpor.files.guard import ENERGY_LOG, PICTURE, check_output, check_outputs, csv_kind
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys

TRACE = Path(__file__).parents[1] / "energy" / "traces" / "two-sleep-levels.csv"
PORT = "--port ./no-port"
# For each flag that names something to write: what else its command needs, and a fitting name.
OUTPUTS = {
    "demo --plot": ("--duration 10s", "a.png"),
    "plan --plot": ("fleet.toml", "a.svg"),
    "plan --map": ("fleet.toml", "a.svg"),
    "testbed --plot": ("fleet.toml --duration 10s", "a.pdf"),
    "image --out": ("fleet.toml --node well --firmware stock.bin", "a.bin"),
    "collect --db": ("fleet.toml --virtual --duration 10s", "a.db"),
    "export --out": ("--db field.db", "a.csv"),
    "report --html": ("--db field.db", "a.html"),
    "report --csv": ("--db field.db", "nodes.csv"),
    "report --phases": ("--db field.db", "a.csv"),
    "report --plot": ("--db field.db", "a.png"),
    "report --readings": ("--db field.db", "a.csv"),
    "energy analyze --plot": ("trace.csv", "a.png"),
    "energy log ppk2 --out": (f"{PORT} --supply 3V --force", "a.csv"),
    "energy log ina --out": (f"{PORT} --chip ina228 --shunt 1ohm --sda 1 --scl 2 --force", "a.csv"),
    "energy log serial --out": (f"{PORT} --force", "a.csv"),
    "energy log testbed --out": ("fleet.toml --duration 1s --force", "a.csv.gz"),
}
# For each that names a folder: the same, and a file that it writes there.
FOLDERS = {
    "reproduce --out": ("", "age_vs_budget.csv"),
    "backup --out": ("fleet.toml --db field.db", "notes.txt"),
}
INPUTS = {"--db", "--firmware", "--link", "--mqtt-ca", "--mqtt-cert"}


def path_flags(parser, words):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from path_flags(below, f"{words} {name}")
        elif action.option_strings and (action.type is Path or action.metavar in ("FILE", "DIR")):
            yield f"{words} {action.option_strings[-1]}"


def test_every_flag_that_names_a_path_is_listed_here():
    flags = set()
    for name in COMMANDS:
        import_module(f"torpor.commands.{name}").configure(parser := argparse.ArgumentParser())
        flags.update(path_flags(parser, name))
    outputs = {flag for flag in flags if flag.split()[-1] not in INPUTS} | {"collect --db"}
    assert outputs == OUTPUTS.keys() | FOLDERS.keys()


@pytest.fixture
def folder(tmp_path, monkeypatch, rig):
    """A user's folder, which is the current one."""
    (folder := tmp_path / "field").mkdir()
    monkeypatch.chdir(folder)
    Path("fleet.toml").write_text(fleet_text(["well"]))
    Path("stock.bin").write_bytes(b"\xe9" + bytes(100))
    shutil.copy(TRACE, "trace.csv")
    rig.db.execute("VACUUM INTO 'field.db'")
    open_keys(load_fleet("fleet.toml"))
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("flag", OUTPUTS)
def test_an_output_flag_leaves_other_files_alone(folder, torpor, flag):
    rest, name = OUTPUTS[flag]
    Path(name).write_text("name,board\nwell,heltec-v3\n")
    victims = [name, "fleet.toml", "fleet.keys", "field.db", "trace.csv", "stock.bin"]
    for victim in ("fleet.keys", "field.db"):  # under a name that the flag would take
        victims.append(f"link-to-{victim}-{name}")
        os.link(victim, victims[-1])
    if flag == "collect --db":  # which adds to its own database
        victims = [victim for victim in victims if "field.db" not in victim]
    before = contents(folder)
    for victim in victims:
        assert victim in torpor(*flag.split(), victim, *rest.split(), fails=True)
        assert before.items() <= contents(folder).items()


@pytest.mark.parametrize("flag", FOLDERS)
def test_an_output_folder_keeps_other_files(folder, torpor, flag):
    rest, name = FOLDERS[flag]
    Path(name).write_text("mine\n")
    before = contents(folder)
    assert "left as it is" in torpor(*flag.split(), ".", *rest.split(), fails=True)
    torpor(*flag.split(), "fleet.keys", *rest.split(), fails=True)
    assert before.items() <= contents(folder).items()


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_replaces_a_plot_but_not_a_photograph(tmp_path, suffix):
    path, picture = tmp_path / f"a.{suffix}", io.BytesIO()
    Figure(figsize=(1, 1)).savefig(picture, format=suffix)
    path.write_bytes(picture.getvalue())
    check_output("--plot", path, PICTURE)
    path.write_bytes(picture.getvalue().replace(b"Matplotlib", b"Camera 1.0"))
    with pytest.raises(TorporError, match="is not a plot"):
        check_output("--plot", path, PICTURE)


def test_a_packed_log_is_known_by_its_content(tmp_path):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(b"# Torpor energy log, version 1\n"))
    check_output("--out", path, ENERGY_LOG)
    path.write_bytes(gzip.compress(TRACE.read_bytes()))
    with pytest.raises(TorporError, match="is not a Torpor energy log"):
        check_output("--out", path, ENERGY_LOG)


TABLE = csv_kind("a table", ["a", "b"])


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("link.csv", "is an input"),
        ("new.keys", "key file"),
        ("field.db-wal", "belongs to the database field.db"),
        ("nowhere/a.csv", "there is no folder"),
        (".", "not a plain file"),
        ("wider.csv", "is not a table"),
    ],
)
def test_names_that_are_refused(tmp_path, name, fault):
    (tmp_path / "input.csv").write_text("a,b\n")
    (tmp_path / "link.csv").symlink_to("input.csv")
    (tmp_path / "wider.csv").write_text("a,bc\n")
    (tmp_path / "field.db").touch()
    with pytest.raises(TorporError, match=fault):
        check_output("--csv", tmp_path / name, TABLE, [tmp_path / "input.csv"])


def test_two_flags_share_a_pipe_but_no_file(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(TorporError, match="also the file of --one"):
        check_outputs([("--one", path, TABLE), ("--two", path, TABLE)])
    os.mkfifo(path)
    check_outputs([("--one", path, TABLE), ("--two", path, TABLE)])


def test_a_report_replaces_its_own_earlier_files(folder, torpor):
    words = "report --db field.db --html a.html --csv a.csv --readings b.csv"
    for _ in range(2):
        assert "Wrote b.csv" in torpor(*words.split())
