"""Files of an older version: upgraded for those who write, and shown as new to those who read.

A version only adds tables and columns, so both follow from how the file differs from schema.sql.
"""

import sqlite3
from contextlib import closing
from functools import cache
from importlib.resources import files
from typing import NamedTuple

SCHEMA = files(__package__).joinpath("schema.sql").read_text()

# What a new table starts with in an older file. Those had one gateway, and version 1 one phase.
_FIRST_ROWS = {
    "phases": """
INSERT INTO phases (time_s, policy, timer)
SELECT started_s, json_extract(value, '$.policy'), json_extract(value, '$.timer')
FROM meta, boots WHERE key = 'network' ORDER BY boots.id LIMIT 1
""",
    "gateways": """
INSERT INTO gateways (name, frequency_hz, spreading_factor, boot, port, connected, policy, timer)
SELECT 'gateway', json_extract(network.value, '$.frequency_hz'),
    json_extract(network.value, '$.spreading_factor'), nullif(boot.value, 'null'),
    json_extract(collector.value, '$.port'),
    coalesce(json_extract(collector.value, '$.connected'), 0), policy, timer
FROM meta AS network LEFT JOIN meta AS boot ON boot.key = 'boot'
    LEFT JOIN meta AS collector ON collector.key = 'collector'
    LEFT JOIN phases ON phases.id = (SELECT max(id) FROM phases)
WHERE network.key = 'network'
""",
}
_GIVEN_LAYOUTS = """
INSERT INTO node_layouts SELECT node, layout, 0
FROM (SELECT address AS node, layout FROM nodes UNION SELECT node, layout FROM reports)
WHERE layout IN (SELECT hash FROM layouts)
"""


class _Entry(NamedTuple):
    kind: str  # table, index or view
    name: str
    table: str
    statement: str
    columns: list[tuple[str, str, str]]  # name, declaration, default


@cache
def _schema() -> list[_Entry]:
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(SCHEMA)
        entries = model.execute(
            "SELECT type, name, tbl_name, sql FROM sqlite_master WHERE sql > ''"
        )
        return [_Entry._make([*row, _columns(model, row[1])]) for row in entries.fetchall()]


def _columns(db: sqlite3.Connection, table: str) -> list[tuple[str, str, str]]:
    return [
        (name, kind + " NOT NULL" * required + f" DEFAULT {default}" * bool(default), default)
        for _, name, kind, required, default, _ in db.execute(f"PRAGMA main.table_info({table})")
    ]


def _column_names(db: sqlite3.Connection, table: str) -> list[str]:
    return [name for name, _, _ in _columns(db, table)]


def upgrade(db: sqlite3.Connection) -> None:
    """Call within a transaction. No row is rewritten, so it is quick at any size."""
    present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    for entry in _schema():
        if entry.kind == "view":
            db.execute(f"DROP VIEW IF EXISTS {entry.name}")
        if entry.kind == "view" or entry.name not in present:
            db.execute(entry.statement)
        elif entry.kind == "table":
            known = _column_names(db, entry.name)
            for name, declaration, _ in entry.columns:
                if name not in known:
                    db.execute(f"ALTER TABLE {entry.name} ADD COLUMN {name} {declaration}")
    for table, statement in (_FIRST_ROWS | {"node_layouts": _GIVEN_LAYOUTS}).items():
        if table not in present:
            db.execute(statement)


def show_as_upgraded(db: sqlite3.Connection) -> None:
    """Temporary tables and views hide the file's own. The connection then only reads."""
    db.execute("PRAGMA temp_store = MEMORY")
    for entry in _schema():
        if entry.kind != "table":
            continue
        known = _column_names(db, entry.name)
        added = [f"{value or 'NULL'} AS {name}" for name, _, value in entry.columns[len(known) :]]
        if not known:
            db.execute(entry.statement.replace("TABLE", "TEMP TABLE", 1))
        elif added:
            columns = ", ".join(known + added)
            db.execute(f"CREATE TEMP VIEW {entry.name} AS SELECT {columns} FROM main.{entry.name}")
    for table, statement in _FIRST_ROWS.items():
        if not _column_names(db, table):
            db.execute(statement)
    db.execute("PRAGMA query_only = ON")
