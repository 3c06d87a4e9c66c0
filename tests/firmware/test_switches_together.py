"""Contacts and counters, together with outages and updates."""

import pytest

from support.sensor_rig import SensorRig, table
from support.updates import failing_in, field_of, marked
from torpor_core.wire.late import unpack_late

GATE = table("contact", 'pin = 5, name = "gate", per_day = 0')
METER = {"lifetime": "200 days", "sensor": [{"kind": "pulses", "pin": 6, "per_day": 0}]}


@pytest.mark.parametrize("loses_power", [False, True])
def test_a_contacts_changes_in_an_outage_arrive_afterwards_at_their_times(loses_power):
    node = 'battery = "2600 mAh"\nlifetime = "200 days"\nmin_interval = "60 s"'
    with SensorRig(GATE, node=node) as rig:
        rig.next_values(3)
        rig.gateway.power_off()
        if loses_power:
            rig.node.power_off()
            rig.node.power_on()
        rig.run(1500)
        changed_s = []
        for wait_s in (5, 200, 2, 90, 30, 60):
            rig.parts[0].move(len(changed_s) % 2 == 1)
            changed_s.append(rig.now_s)
            rig.run(wait_s)
        rig.gateway.power_on()
        rig.run(2400)
        rig.raise_if_crashed()
    changes = {}
    for event in (each for each in rig.events if each["event"] == "late"):
        late = unpack_late(bytes.fromhex(event["packed"]))
        for counter, time_ms, values, _, urgent in late.readings:
            if urgent:
                ago_s = (late.ago_ms - time_ms) / 1000
                changes[counter] = (values[0], event["sample_ms"] / 1000 - ago_s)
    levels, times_s = zip(*changes.values(), strict=True)
    assert levels == (1, 0) * 3
    back_s = changed_s[-1] + 60
    assert [back_s + each for each in times_s] == pytest.approx(changed_s, abs=3)


def pulse_every(field, gap_s):
    """Returns a list that grows by one with each pulse."""
    part, clock, pulses = field.bed.nodes["n0"].peripherals.wiring.parts[0], field.bed.clock, []

    def pulse():
        part.pulse(0.1)
        pulses.append(None)
        clock.call_after(round(gap_s * 1e6), pulse)

    pulse()
    return pulses


def test_a_total_outlasts_an_update_that_fails_as_it_starts(micropython):
    with field_of(METER) as field:
        for _ in range(5):
            field.bed.nodes["n0"].peripherals.wiring.parts[0].pulse(0.1)
            field.bed.run(10)
        assert field.next_values() == [5, 5]
        field.updater.update(field.fleet, failing_in("read_divider_mv"))
        field.finish()
        assert field.updater.transfer("n0").progress == "failed"
        assert field.next_values() == [5, 5]


@pytest.mark.extended
@pytest.mark.parametrize(("gap_s", "spreading_factor"), [(2, 7), (5, 12)])
def test_a_busy_counter_does_not_make_a_good_update_fail(micropython, gap_s, spreading_factor):
    node = METER | {"battery": "20000 mAh", "lifetime": "60 days", "min_interval": "30 s"}
    with field_of(node, spreading_factor=spreading_factor) as field:
        field.updater.update(field.fleet, marked(71))
        transfer = field.updater.transfer("n0")
        assert field.run_until(lambda: transfer.sent_bytes > 200, 3600, step_s=1)
        pulse_every(field, gap_s)
        field.finish(3600)
        assert field.updater.transfer("n0").progress == "updated"
        assert not field.bed.nodes["n0"].errors()
