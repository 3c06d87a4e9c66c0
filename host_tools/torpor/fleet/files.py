"""A whole fleet, from TOML or CSV."""

import re
import tomllib
from pathlib import Path
from typing import Any

from torpor.errors import TorporError
from torpor.files.text import read_text
from torpor.files.units import quoted
from torpor.fleet import network, nodes
from torpor.fleet.fields import as_flag, as_path, as_whole, check_keys, located
from torpor.fleet.gateways import DEFAULT_BOARD as DEFAULT_BOARD
from torpor.fleet.gateways import parse_gateways
from torpor.fleet.model import Fleet
from torpor.fleet.node_list import read_node_list

_VERSION = 1
_MAX_TOML_BYTES = 20_000_000
_TOP_KEYS = ("version", "node_list", "network", "gateway", "node")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods")
_DEEP_KEY = re.compile(r"^[^=#\n.]*+(?:\.[^=#\n.]*+){100}", re.M)  # costs tomllib quadratic time


def read_fleet(path: Path) -> Fleet:
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        return fleet_from_toml(read_text(path, _MAX_TOML_BYTES), path.parent, path)
    (gateway,) = parse_gateways([{}], network.parse_network({}), path.parent, str(path))
    reader = nodes.NodeReader(gateway.network, path.parent, [gateway])
    read_node_list(path, reader)
    with located(str(path)):
        return Fleet(gateway.network, gateway.board, reader.groups(), path)


def fleet_from_toml(text: str, folder: Path | None, path: Path | None) -> Fleet:
    source = str(path or "fleet")
    with located(source):
        document = _document(text)
        with located("version"):
            if as_whole(document.get("version", _VERSION), 1, 1_000_000) > _VERSION:
                raise TorporError("this file is for a newer Torpor; upgrade to read it")
        _check_layout(document)
    with located(f"{source}, [network]", " "):
        shared = network.parse_network(document.get("network", {}))
        with located("history"):
            history = as_flag(document.get("network", {}).get("history", True))
    tables = document.get("gateway") or {}
    gateways = parse_gateways(
        tables if isinstance(tables, list) else [tables], shared, folder, source
    )
    reader = nodes.NodeReader(shared, folder, gateways)
    for number, entry in enumerate(document.get("node", ()), 1):
        name = entry.get("name")
        with located(f"{source}, node {quoted(name) if isinstance(name, str) else number}", ", "):
            check_keys(entry, nodes.KEYS)
            reader.add(entry)
    if "node_list" in document:
        with located(f"{source}, node_list"):
            read_node_list((folder or Path()) / as_path(document["node_list"]), reader)
    with located(source):
        first = gateways[0]
        return Fleet(first.network, first.board, reader.groups(), path, history, gateways)


def _document(text: str) -> dict[str, Any]:
    try:
        if not _DEEP_KEY.search(text):
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise TorporError(f"not valid TOML: {error}; {_syntax_cure(text, str(error))}") from None
    except (RecursionError, ValueError):
        pass
    raise TorporError("a value is nested too deeply or has too many digits; simplify it")


def _syntax_cure(text: str, fault: str) -> str:
    place = re.search(r"at line (\d+)", fault)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[\u2018-\u201e]", line):
        return 'replace the curly quotes with straight ones (")'
    if line.startswith("```"):
        return "delete the lines of backticks, which came along from a web page"
    if "\u00a0" in line:
        return "retype the spaces of that line, as one is a no-break space"
    if "\\" in line:
        return "write paths with / between folders"
    if re.fullmatch(r"\s*\[node\]\s*", line):
        return "begin each node with [[node]], in double brackets"
    if re.fullmatch(r"\s*\[+gateway\]+\s*", line):
        return "begin each of several gateways with [[gateway]], in double brackets"
    if "overwrite" in fault or "twice" in fault:
        return "give each key once, and begin each node with its own [[node]] line"
    if re.fullmatch(r"[^=]*=\s*\d+,\d+\s*", line):
        return "write numbers with a decimal point"
    if "=" not in line and re.search("[,;\t]", line.strip()):
        return "if this is a node list, end its name in .csv"
    return f'mend {quoted(line.strip())}; text and quantities go in quotes: battery = "2600 mAh"'


def _check_layout(document: dict[str, Any]) -> None:
    for key in document:
        if key in network.KEYS:
            raise TorporError(f"{key} stands outside its table; move it below a [network] line")
    check_keys(document, _TOP_KEYS)
    if not isinstance(document.get("network", {}), dict):
        raise TorporError("network must be one table; begin it with a [network] line")
    gateways = document.get("gateway", {})
    if not isinstance(gateways, dict) and not _is_tables(gateways):
        raise TorporError(
            "gateway must be a table; begin it with a [gateway] line, or each of several "
            "with [[gateway]]"
        )
    if not _is_tables(document.get("node", [])):
        raise TorporError("begin each node with a [[node]] line, in double brackets")


def _is_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)
