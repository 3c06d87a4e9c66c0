"""Describes what programs can rely on, by using whichever Torpor is imported as they would.

Only released names are used here, so that one script describes both a release and today's code.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
from pathlib import Path
from urllib.request import urlopen

from support.field_rig import wait_until
from support.mosquitto import Mosquitto
from torpor import cli
from torpor.dashboard.server import Address, serving

API_MODULES = (
    "boards",
    "boards.chips",
    "fleet",
    "image.filesystem",
    "image.settings",
    "plan",
    "selftest.procedure",
    "sensors",
    "simulate",
    "testbed.sensors.probes",
)
ROUTES = ("/api/status", "/api/history?address=1&span_s=inf", "/api/channel?span_s=inf")
# Run in this order, in a copy of the fixtures.
JSON_COMMANDS = (
    "init new/fleet.toml",
    "boards",
    "plan fleet.toml",
    "plan fleet.toml --compare",
    "solve problem.csv --eps 0.01",
    "simulate fleet.toml --duration 1d",
    "simulate fleet.toml --duration 1d --sweep seed=1,2 --jobs 1",
    "testbed fleet.toml --duration 30min",
    "demo --duration 5min",
    "reproduce --out figures",
    "image fleet.toml --node well --settings-only --out well",
    "status --db field.db",
    "report --db field.db",
    "set well --db field.db --weight 3",
    "collect fleet.toml --virtual --db new.db --duration 2min",
    "update fleet.toml --db new.db --dry-run",
    "backup fleet.toml --db field.db --out saved",
    "energy analyze energy.csv.gz --battery 2600mAh",
    "energy log testbed fleet.toml --node well --duration 1h --out new.csv",
    "energy calibrate new.csv fleet.toml --node well --dry-run",
    "rename fleet.toml well spring --db field.db",
)
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", list: "list"}


def torpor_json(words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert cli.main([*words.split(), "--json"]) == 0, words
    return json.loads(output.getvalue())


def shape(value, path="", found=None):
    """Every key's path, with its type, or None if it was only ever null."""
    found = {} if found is None else found
    if value is None:
        found.setdefault(path, None)
        return found
    found[path] = _JSON_TYPES.get(type(value), "object")
    if isinstance(value, dict):
        for key, item in value.items():
            shape(item, f"{path}.{key}", found)
    elif isinstance(value, list):
        for item in value:
            shape(item, f"{path}[]", found)
    return found


def _arguments(parser, name, found):
    flags, positionals = {}, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subparser in action.choices.items():
                _arguments(subparser, f"{name} {word}", found)
            continue
        entry = {
            "values": action.nargs,
            "required": action.required,
            "choices": action.choices and sorted(map(str, action.choices)),
        }
        flags.update(dict.fromkeys(action.option_strings, entry))
        positionals += [] if action.option_strings else [entry]
    found[name] = {"flags": flags, "positionals": positionals}


def commands():
    found = {}
    for name in cli.COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"torpor.commands.{name}").configure(parser)
        _arguments(parser, name, found)
    return found


def _parameters(function):
    return [
        {"name": each.name, "kind": each.kind.name, "required": each.default is each.empty}
        for each in inspect.signature(function).parameters.values()
    ]


def _has_signature(thing):
    return inspect.isfunction(thing) or inspect.isclass(thing) or hasattr(thing, "__wrapped__")


def _describe(name, thing, found):
    found[name] = _parameters(thing) if _has_signature(thing) else None
    if not inspect.isclass(thing):
        return
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    for field in (*(field.name for field in fields), *getattr(thing, "model_fields", ())):
        found[f"{name}.{field}"] = None
    for ancestor in thing.__mro__:
        for member, value in vars(ancestor).items():
            own = ancestor.__module__.startswith("torpor") and not member.startswith("model_")
            if own and not member.startswith("_"):
                found[f"{name}.{member}"] = (
                    _parameters(value) if inspect.isfunction(value) else None
                )


def python_api():
    found = {"torpor.errors.TorporError": None} if issubclass(cli.TorporError, Exception) else {}
    for module in (importlib.import_module(f"torpor.{name}") for name in API_MODULES):
        for name in module.__all__:
            _describe(f"{module.__name__}.{name}", getattr(module, name), found)
    return found


def routes():
    with serving(Path("field.db"), Address(port=0)) as url:
        return {route: shape(json.load(urlopen(url + route[1:]))) for route in ROUTES}


def mqtt():
    """The payloads by topic, with the network's id left out."""
    broker = Mosquitto(Path.cwd())
    # Under `paper` batteries miss their targets, so that the list of alarms has members to show.
    fleet = Path("fleet.toml").read_bytes().replace(b"[network]", b'[network]\npolicy = "paper"')
    Path("paper.toml").write_bytes(fleet)
    try:
        with broker.listening() as client:
            torpor_json(
                "collect paper.toml --virtual --db mqtt.db --duration 8min --home-assistant "
                f"--mqtt mqtt://127.0.0.1:{broker.port}"
            )
            wait_until(lambda: any(text == "offline" for _, text in client.heard), "the goodbye")
    finally:
        broker.close()
    found = {}
    for topic, text in client.heard:
        content = json.loads(text) if text.startswith(("{", "[")) else text
        shape(content, found=found.setdefault(re.sub("virtual-[0-9a-f]{8}", "NETWORK", topic), {}))
    return found


@contextlib.contextmanager
def in_copy_of(fixtures, folder):
    shutil.copytree(fixtures, folder, dirs_exist_ok=True)
    with contextlib.chdir(folder):
        yield
