"""Through the real Apprise, to servers on loopback."""

import logging
from contextlib import ExitStack, closing

import pytest

from support.field_rig import fleet_text, wait_until
from support.webhook import SECRET, Webhook
from torpor.collector.notifier import Notifier
from torpor.collector.notify_targets import parse_targets

FLEET = fleet_text(["well"], 'sensor = { kind = "battery", alarm_below = 3.5 }')
LOW = "well: battery is 3.400 V, below 3.5 V"
OVER = "well: The value alarm is over: battery is 4.000 V"


@pytest.fixture
def hooks(monkeypatch):
    monkeypatch.delenv("TORPOR_NOTIFY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ExitStack() as stack:
        yield [stack.enter_context(closing(Webhook())) for _ in range(2)]


@pytest.fixture
def rig(make_rig):
    rig = make_rig(FLEET)
    rig.report(1)
    send(rig, 4000)
    return rig


def notifier(rig, *hooks):
    return Notifier(rig.path, parse_targets(hook.url for hook in hooks))


def send(rig, *millivolts):
    for each in millivolts:
        rig.gateway.reading(1, [each])
    rig.settle(1)


def test_each_alarm_and_its_end_arrive_once_across_restarts(rig, hooks):
    hook = hooks[0]
    for millivolts in (3400, 3300, 4000, 4000):
        with notifier(rig, hook).running():
            send(rig, millivolts)
        rig.restart_collector()
    assert hook.first_lines() == [LOW, OVER]
    assert [(message["title"], message["type"]) for message in hook.messages] == [
        ("Alarm: well", "warning"),
        ("Alarm over: well", "success"),
    ]


def test_a_new_url_gets_what_is_in_force_and_not_what_is_over(rig, hooks):
    send(rig, 3000, 4000, 3400)
    for _ in range(2):
        with notifier(rig, hooks[0]).running():
            pass
    assert hooks[0].first_lines() == [LOW]


def test_an_outage_delays_one_url_and_tells_no_secret(rig, hooks, caplog, capfd):
    sound, failing = hooks
    caplog.set_level(logging.DEBUG)
    failing.status = 503
    with (first := notifier(rig, *hooks)).running():
        send(rig, 3400, 4000)
        assert "HTTP status 503" in wait_until(lambda: first.fault)
        wait_until(lambda: len(sound.messages) == 2)
    with (second := notifier(rig, *reversed(hooks))).running():
        wait_until(lambda: second.fault)
        failing.status = 200
        wait_until(lambda: len(failing.messages) == 2 and not second.fault)
    assert sound.first_lines() == failing.first_lines() == [LOW, OVER]
    assert SECRET not in caplog.text + "".join(capfd.readouterr()) + first.fault
    assert SECRET not in "".join(rig.db.iterdump())


def test_a_server_that_stalls_holds_up_nothing(rig, hooks):
    sound, stalled = hooks
    stalled.url += "&rto=600"
    stalled.answering.clear()
    with notifier(rig, stalled, sound).running():
        send(rig, 3400)
        wait_until(lambda: stalled.requests)
        send(rig, 4000)
        wait_until(lambda: len(sound.messages) == 2)
        assert stalled.messages == []
        stalled.answering.set()
    assert stalled.first_lines() == [LOW, OVER]


def test_a_gateway_that_stays_away_is_told_and_one_that_is_replugged_is_not(rig, hooks):
    def cable(connected, after_s):
        rig.wait(after_s)
        rig.connected = connected
        send(rig, 4000)

    with notifier(rig, hooks[0]).running():
        cable(False, 1000)
        cable(True, 10)
        rig.settle()
        assert rig.column("SELECT message FROM journal WHERE kind = 'alarm'") == []
        cable(False, 1000)
        cable(False, 1000)
        cable(True, 1000)
        rig.settle()
        cable(True, 1000)
    gone, back = hooks[0].first_lines()
    assert "check its cable" in gone and back == "The gateway alarm is over"


def test_a_url_that_is_also_in_the_environment_counts_once(hooks, monkeypatch):
    monkeypatch.setenv("TORPOR_NOTIFY", f" {hooks[0].url}\n{hooks[1].url} ")
    assert [target.name for target in parse_targets([hooks[1].url])] == [
        "JSON (--notify)",
        "JSON (URL 1 of TORPOR_NOTIFY)",
    ]


def test_a_test_is_sent_and_a_failure_is_named_without_the_url(hooks, tmp_path, torpor):
    (fleet := tmp_path / "farm.toml").write_text(FLEET)
    test = "collect", fleet, "--db", tmp_path / "farm.db", "--notify-test"
    assert "needs a URL" in torpor(*test, fails=True)
    assert "JSON" in torpor(*test, "--notify", hooks[0].url)
    assert [message["title"] for message in hooks[0].messages] == ["Test: farm"]
    assert not (tmp_path / "farm.db").exists()
    hooks[1].status = 401
    for url, said in [
        (hooks[1].url, "HTTP status 401"),
        (f"jsno://{SECRET}@127.0.0.1", "cannot use this URL"),
        (SECRET, "cannot use this URL"),
    ]:
        message = torpor(*test, "--notify", hooks[0].url, "--notify", url, fails=True)
        assert said in message and "URL 2 of --notify" in message and SECRET not in message
