"""Copies a database, its fleet and its keys into a new folder, which is whole or absent."""

import io
import os
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from torpor.collector.running import gateway_network
from torpor.errors import TorporError
from torpor.files.private import keep_out_of_git
from torpor.files.tables import MAX_BYTES
from torpor.files.text import read_utf8
from torpor.fleet import Fleet, load_fleet
from torpor.fleet.keys import key_path, open_keys
from torpor.store.completeness import count_readings
from torpor.store.database import (
    Database,
    get_meta,
    is_current_version,
    mark_as_restored,
    open_database,
)

# What stands between the quotes or delimiters of a fleet file or a node list, and ends as the
# files do that those can name.
_FILE_NAME = re.compile(r"""(?<![^"',;|\t\n])[^"',;|\t\n]+?\.(?:toml|py|csv|tsv|txt)\b""", re.I)
_LISTS = (".csv", ".tsv", ".txt")
_OUTSIDE = "elsewhere"


class Backup(NamedTuple):
    readings: int
    files: list[str]
    has_keys: bool
    warnings: list[str]


def make_backup(fleet_path: Path, db_path: Path, folder: Path) -> Backup:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise TorporError(f"--out: {folder} exists, and is left as it is; give a new folder's name")
    if not folder.parent.is_dir():
        raise TorporError(f"--out: there is no folder {folder.parent}; create it first")
    fleet = load_fleet(fleet_path)
    keys = key_path(fleet)
    with (
        open_database(db_path) as db,
        tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}.") as scratch,
    ):
        _check_keys(db, db_path, fleet)
        draft = Path(scratch, "draft")
        draft.mkdir(mode=0o700)
        keep_out_of_git(draft, ["*"])
        # The database goes first, so that the keys know every address in it.
        with closing(sqlite3.connect(draft / db_path.name)) as copy:
            db.backup(copy)
            copy.row_factory = sqlite3.Row
            readings = count_readings(copy)
            (health,) = copy.execute("PRAGMA quick_check(1)").fetchone()
            if health == "ok" and is_current_version(copy):
                mark_as_restored(copy)
                copy.commit()
        warnings = [f"{db_path} is damaged, and so is its copy: {health}"] * (health != "ok")
        programs = Path(f"{keys}.programs").rglob("*")
        sources = [fleet_path, keys, *programs, *_fleet_files(fleet_path, fleet)]
        warnings += _copy_files(sources, fleet_path.parent, draft)
        files = sorted(path for path in draft.rglob("*") if path.is_file())
        for path in files:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)
    names = [path.relative_to(draft).as_posix() for path in files if path.name != ".gitignore"]
    return Backup(readings, names, keys.exists(), warnings)


def _check_keys(db: Database, db_path: Path, fleet: Fleet) -> None:
    network, keys = get_meta(db, "network"), key_path(fleet)
    if not network or network["virtual"]:
        return
    if not keys.exists():
        raise TorporError(
            f"{keys} is missing, and no network goes on without it; put it back first"
        )
    if network["id"] != gateway_network(open_keys(fleet)):
        raise TorporError(f"{db_path} is of a network with other keys than {keys}; give its fleet")


def _fleet_files(path: Path, fleet: Fleet) -> list[Path]:
    """Node lists, board files with their overrides, and sensor files with their drivers."""
    folder = path.parent
    named = _named_files(path, folder)
    for node_list in [each for each in named if each.suffix.lower() in _LISTS]:
        named += _named_files(node_list, folder)
    modules = {
        module for group in fleet.groups for sensor in group.sensors for module, _ in sensor.drivers
    }
    homes = {each.parent for each in named if each.suffix == ".py"}
    drivers = [home / f"{module}.py" for home in homes for module in modules]
    return [*named, *drivers, *folder.glob("*.override.toml")]


def _named_files(path: Path, folder: Path) -> list[Path]:
    lines = io.BytesIO(read_utf8(path, MAX_BYTES))
    phrases = {phrase for line in lines for phrase in _FILE_NAME.findall(line.decode())}
    # A name may hold spaces, or follow other sensors in its cell.
    names = {
        phrase[m.start() :] for phrase in phrases for m in re.finditer(r"(?<![^\s+])\S", phrase)
    }
    return [folder / name for name in sorted(names) if os.path.isfile(folder / name)]


def _copy_files(sources: list[Path], home: Path, draft: Path) -> list[str]:
    """Each keeps its place below the fleet file's folder. Returns warnings about the others."""
    warnings, base = [], Path(os.path.abspath(home))
    for source in dict.fromkeys(Path(os.path.abspath(each)) for each in sources if each.is_file()):
        if source.is_relative_to(base):
            place = source.relative_to(base)
        else:
            place = Path(_OUTSIDE, *source.parts[1:])
            warnings.append(f"{source} lies outside the fleet's folder, and is saved as {place}")
        (draft / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, draft / place)
        (draft / place).chmod(source.stat().st_mode | 0o600)
    return warnings
