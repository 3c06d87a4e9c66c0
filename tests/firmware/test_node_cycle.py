"""The node's firmware on the testbed, one behaviour at a time."""

from itertools import pairwise
from statistics import median

import pytest
from scipy import stats

from support import reference_protocol as reference
from support.fleets import make_fleet
from support.heap import NODE_HEAP_KIB, node_complaints
from support.thrift import settle
from torpor.fleet.costs import budget_current_a
from torpor.plan import plan_fleet
from torpor.testbed.runner.device import DEEP_SLEEP_RESET, WATCHDOG_RESET
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor_node.memory.state import State


def send_times_s(bed, name):
    times_s = []
    bed.air.on_transmission.append(
        lambda sent: sent.sender == name and times_s.append(sent.start_us / 1e6)
    )
    return times_s


def test_draws_are_exponential_across_deep_sleeps_and_differ_with_the_same_hardware_seed():
    fleet = make_fleet({"count": 2, "lifetime": "200 days", "chemistry": "lifepo4"})
    mean_s = plan_fleet(fleet).node("n0-1").mean_sleep_s
    with Testbed(fleet, seed=1, switch_on=False) as bed:
        for device in (bed.gateway, *bed.nodes.values()):
            device.hardware_seed = 7
            device.power_on()
        bed.run(600)
        times_s = [send_times_s(bed, name) for name in bed.nodes]
        bed.run(150 * mean_s)
        assert all(device.boots[DEEP_SLEEP_RESET] > 100 for device in bed.nodes.values())
    gaps_s = [[b - a for a, b in pairwise(times)] for times in times_s]
    assert stats.kstest(gaps_s[0] + gaps_s[1], stats.expon(scale=mean_s).cdf).pvalue > 0.01
    assert abs(stats.pearsonr(gaps_s[0][:100], gaps_s[1][:100]).statistic) < 0.28


def test_short_draws_are_spent_in_light_sleep_and_long_ones_in_deep_sleep():
    with Testbed(make_fleet({"lifetime": "50 days"})) as bed:
        changes = []
        bed.nodes["n0"].on_state.append(lambda state: changes.append((bed.now_s, state)))
        bed.run(400)
    sleeps_s = {"light sleep": [], "deep sleep": []}
    for (start_s, state), (end_s, _) in pairwise(changes):
        sleeps_s.get(state, []).append(end_s - start_s)
    # A boot's 5.3 mC buys 2.65 s at the 2 mA of light sleep; the boot itself takes 0.085 s.
    assert 2.4 < min(sleeps_s["deep sleep"]) < 3
    assert sum(1 < sleep_s < 2.8 for sleep_s in sleeps_s["light sleep"]) > 10


def test_a_node_runs_in_less_heap_than_the_chip_has(micropython):
    assert node_complaints(NODE_HEAP_KIB) == []


@pytest.mark.parametrize("region", ["EU868", "US915", "Japan"])
def test_nodes_join_and_deliver_with_every_interpreter_delay_three_times_longer(region):
    fleet = make_fleet({}, {"board": "t-beam-v12", "lifetime": "50 days"}, region=region)

    def slowed(board):
        names = ("boot_time_s", "call_time_s", "cipher_time_s", "light_wake_time_s")
        return board.with_figures(**{name: 3 * getattr(board.figures, name) for name in names})

    boards = {GATEWAY: fleet.gateway} | {node.name: node.board for node in fleet.nodes}
    # Also each side alone: a quick gateway must not answer before a slow node listens.
    for slow in (list(boards), [GATEWAY], ["n0", "n1"]):
        with Testbed(fleet, true_boards={name: slowed(boards[name]) for name in slow}) as bed:
            settle(bed, deliveries=4, step_s=10)
            for device in bed.nodes.values():
                state = State(device.rtc_memory)
                assert state.epoch and state.unanswered < 3 and not state.faults, slow
                assert bed.now_s < 700


def test_with_no_gateway_a_node_backs_off_and_keeps_its_budget():
    fleet = make_fleet({"lifetime": "3 years"})
    with Testbed(fleet, switch_on=False) as bed:
        times_s = send_times_s(bed, "n0")
        bed.nodes["n0"].power_on()
        bed.run(86_400)
        assert bed.nodes["n0"].meter.charge_c / bed.now_s < budget_current_a(fleet.nodes[0])
    assert sum(time_s < 3600 for time_s in times_s) > 8
    assert 20 < sum(time_s > 43_200 for time_s in times_s) < 70  # one in 15 minutes


def test_no_schedule_makes_a_node_outspend_its_budget():
    """With x = 10,000 the node expects a channel that is never free, and finds it always so."""
    fleet = make_fleet(
        {"lifetime": "100 days", "chemistry": "lifepo4"}, region="AU915", bandwidth="125 kHz"
    )
    lie = reference.schedule(1, 10_000, 1000, 1e-6, 90_000)

    def patch(name, sources):
        if name == GATEWAY:
            source = sources["torpor_serve.py"]
            assert "self.broadcast_tries = 4" in source
            sources["torpor_serve.py"] = source.replace(
                "self.broadcast_tries = 4", f"self.packed = {lie!r}"
            )

    with Testbed(fleet, patch=patch) as bed:
        device = bed.nodes["n0"]
        bed.run(400)
        assert State(device.rtc_memory).schedule == lie
        overdraft_c = 128 * 0.011
        assert device.meter.charge_c < budget_current_a(fleet.nodes[0]) * bed.now_s + overdraft_c


@pytest.mark.parametrize("how", ["button", "ctrl-c"])
def test_maintenance_keeps_a_node_awake_until_the_watchdog_ends_it(how):
    with Testbed(make_fleet({}), switch_on=False) as bed:
        device = bed.nodes["n0"]
        bed.gateway.power_on()
        device.power_on()
        bed.run(1.5)
        device.circuit.button_pressed = how == "button"
        device.send_serial(b"\x03" if how == "ctrl-c" else b"")
        bed.run(880)
        assert device.state == "repl" and device.circuit.radio.asleep
        bed.run(200)
        assert device.boots[WATCHDOG_RESET] == 1
        assert bed.observer.deliveries["n0"]


def test_an_ordinary_wake_writes_no_flash_and_its_ledger_follows_the_meter():
    with Testbed(make_fleet({"lifetime": "1 year"}, timer="jittered")) as bed:
        bed.run(300)
        device = bed.nodes["n0"]
        writes = device.flash.writes
        bed.run(550)  # a new node's first checkpoints are 15 minutes apart
        assert device.flash.writes == writes
        bed.run(1450)
        while device.state != "booting":
            bed.run(0.01)
        assert not device.circuit.radio.violations and not bed.gateway.circuit.radio.violations
        booked_c = State(device.rtc_memory).priced_nc / 1e9
        assert booked_c == pytest.approx(device.meter.charge_c, rel=0.01)


def test_phase_pins_mark_the_wake_and_the_exchange():
    with Testbed(make_fleet({"phase_pins": [4, 5]}, timer="jittered")) as bed:
        bed.run(300)
        edges = {4: [], 5: []}
        for gpio, levels in edges.items():
            bed.nodes["n0"].peripherals.on_drive[gpio] = lambda level, levels=levels: levels.append(
                (bed.now_s, level)
            )
        bed.run(100)
    high_ms = {
        gpio: [1000 * (b[0] - a[0]) for a, b in pairwise(levels) if a[1]]
        for gpio, levels in edges.items()
    }
    # 5 ms for the oscillator and 46 ms of uplink. A wake also has 5 ms for the battery's divider,
    # 8 ms of carrier sense and some 15 ms of running.
    assert len(high_ms[5]) > 5 and 51 < median(high_ms[5]) < 53
    assert len(high_ms[4]) > 5 and 70 < median(high_ms[4]) < 85
