"""The short fault campaign, and proof that it can fail."""

import re

import pytest

from support.campaign import run_trial
from support.scenarios import SCENARIOS
from torpor_node.memory.state import FIELD_NAMES

SHORT = {scenario.name: scenario for scenario in SCENARIOS if scenario.short}


def run_short(name, **options):
    scenario = SHORT[name]
    return run_trial(scenario, scenario.sites[0], scenario.short, **options)


@pytest.mark.parametrize("name", SHORT)
def test_the_firmware_survives(name, micropython):
    trial = run_short(name)
    assert not trial.inspector.breaches
    assert trial.faults > 0 and trial.inspector.frames > 10


COUNTER = FIELD_NAMES.index("counter")  # bundles hold the state as a list
# The rule that must be reported broken, the scenario, and the sabotage.
SABOTAGE = [
    ("nonce", "uplinks echoed", rf"\[{COUNTER}\] \+= 1", f"[{COUNTER}] = 1"),
    ("forgery", "uplinks echoed", r"uplink\.counter \+ 1", "uplink.counter"),
    ("awake", "watchdog resets", r"timeout=\w+\['watchdog_ms'\]", "timeout=60000"),
    ("awake", "uplinks echoed", r"gpio_deep_sleep_hold\(True\)", "gpio_deep_sleep_hold(False)"),
    ("duty", "a join replayed without pause", r"not self\._airtime\.allows\(.*\)", "0"),
    ("state", "power lost in a flash write", r"if not load_checkpoint\(\w+\)", "if True"),
    ("recovery", "host gone from native USB", r"= \(rhythm\.sleep_ms,", "= (2 * rhythm.sleep_ms,"),
    (
        "lifetime",
        "host gone from native USB",
        r"= \(rhythm\.sleep_ms,",
        "= (rhythm.sleep_ms * 2 // 3,",
    ),
]


@pytest.mark.parametrize(("rule", "name", "pattern", "replacement"), SABOTAGE, ids=lambda x: x[:9])
def test_the_campaign_catches_broken_firmware(rule, name, pattern, replacement, micropython):
    changes = []

    def patch(_, sources):
        for path, source in sources.items():
            sources[path], count = re.subn(pattern, replacement, source)
            changes.append(count)

    trial = run_short(name, patch=patch, stop_at=rule)
    assert any(changes)
    assert any(breach.startswith(rule) for breach in trial.inspector.breaches)
