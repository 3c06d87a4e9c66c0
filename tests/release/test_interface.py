"""A program written against the release keeps working: whatever it had is still there."""

from importlib import import_module
from importlib.util import find_spec

import pytest

from support import public_interface as today
from support.released import FIRST, SECOND
from torpor._moved import MOVED
from torpor_core._moved import MOVED as MOVED_ON_DEVICES

_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def lost_keys(before, now):
    """A value may be null in one run and not in another, but its type may not change."""
    return [
        path
        for path, kind in before.items()
        if path not in now or (kind and now[path] not in (kind, None))
    ]


def still_accepts(before, now):
    """One argument of a command."""
    return (
        now["values"] in (before["values"], {"+": "*", None: "?", 0: "?"}.get(before["values"]))
        and before["required"] >= now["required"]
        and (not now["choices"] or set(now["choices"]) >= set(before["choices"] or [None]))
    )


def still_callable(before, now):
    by_name = {each["name"]: each for each in now}
    positional = [each["name"] for each in before if each["kind"] in _BY_POSITION]
    required = {each["name"] for each in before if each["required"]}
    return (
        [each["name"] for each in now if each["kind"] in _BY_POSITION][: len(positional)]
        == positional
        and all(each["name"] in by_name for each in before)
        and all(name in required for name, each in by_name.items() if each["required"])
    )


def test_every_module_is_there(released):
    assert [name for name in released["modules"] if not find_spec(name)] == []


@pytest.mark.parametrize("old_name", MOVED)
def test_a_moved_module_is_the_same_under_both_names(old_name):
    module = import_module(old_name)
    assert module is import_module(MOVED[old_name])
    assert module.__name__ == MOVED[old_name]


def test_device_modules_forward_to_modules_that_exist():
    assert [new for new in MOVED_ON_DEVICES.values() if not find_spec(new)] == []
    assert import_module("torpor_gateway.lines") is import_module("torpor_gateway.host.lines")


def test_commands_take_the_same_arguments(released):
    commands = today.commands()
    for name, before in released["commands"].items():
        now = commands[name]
        for flag, argument in before["flags"].items():
            assert still_accepts(argument, now["flags"][flag]), (name, flag)
        for old, new in zip(before["positionals"], now["positionals"], strict=True):
            assert still_accepts(old, new), name
        added = now["flags"].keys() - before["flags"].keys()
        assert not [flag for flag in added if now["flags"][flag]["required"]], name


def test_python_calls_still_bind(released):
    api = today.python_api()
    assert released["python"].keys() - api.keys() == set()
    callables = {name: before for name, before in released["python"].items() if before is not None}
    assert [name for name in callables if not still_callable(callables[name], api[name])] == []


@pytest.mark.long
@pytest.mark.parametrize("release", [pytest.param(FIRST, marks=pytest.mark.extended), SECOND])
def test_json_keeps_its_keys(released, users_folder):
    lost = {
        words: lost_keys(before, today.shape(today.torpor_json(words)))
        for words, before in released["json"].items()
    }
    assert {words: keys for words, keys in lost.items() if keys} == {}


@pytest.mark.parametrize("part", ["routes", "mqtt"])
def test_routes_and_topics_keep_their_names_and_keys(released, users_folder, part):
    now = getattr(today, part)()
    for name, before in released[part].items():
        assert lost_keys(before, now[name]) == [], name
