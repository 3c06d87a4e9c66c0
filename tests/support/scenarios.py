"""The fault campaign. The test suite runs the short form, benchmarks/faults.py the long one."""

from support import network_faults as network
from support import node_faults as node
from support.campaign import Scenario

MINUTE, HOUR = 60, 3600  # recovery may take 2 h wherever nodes have backed off to 15 min

# fmt: off
SCENARIOS = [
    Scenario("power lost at a step of a cycle", node.power_lost_in_a_cycle, 20, 800, 15 * MINUTE),
    Scenario("power lost again while joining", node.power_lost_while_joining, 8, 400, 15 * MINUTE),
    Scenario("power lost in a flash write", node.power_lost_in_a_flash_write, 20, 500, 15 * MINUTE),
    Scenario("RTC memory empty or garbage", node.rtc_memory_spoilt, 4, 200, 15 * MINUTE),
    Scenario("brown-out at every transmission", node.brown_out_loop, 6, 40, 2 * HOUR),
    Scenario("filesystem full or failing", node.filesystem_full, 5, 100, 15 * MINUTE),
    Scenario("code damaged in flash", node.code_damaged, 1, 10, 15 * MINUTE),
    Scenario("erased and flashed again", node.erased_and_flashed_again, 4, 100, 15 * MINUTE),
    Scenario("radio's BUSY stuck", node.busy_stuck, 4, 150, 15 * MINUTE),
    Scenario("radio's interrupt lost", node.interrupt_lost, 4, 100, 15 * MINUTE),
    Scenario("radio resets itself", node.radio_resets_itself, 6, 400, 15 * MINUTE),
    Scenario("carrier sense always busy", node.carrier_always_busy, 1, 10, 15 * MINUTE),
    Scenario("sensor raises or hangs", node.sensor_raises_or_hangs, 2, 100, 15 * MINUTE,
             node.fleet_with_a_moody_sensor),
    Scenario("counters and ticks wrap", node.counters_wrap, 1, 20, 15 * MINUTE),
    Scenario("gateway off for hours", network.gateway_off, 3, 168, 2 * HOUR),
    Scenario("gateway restarted or replaced", network.gateway_restarts, 4, 200, 15 * MINUTE),
    Scenario("half the nodes leave", network.half_the_nodes_leave, 1, 1, 30 * MINUTE,
             network.fleet_sharing_the_channel),
    Scenario("30 % loss", network.lossy_air, 10, 240, 30 * MINUTE),
    Scenario("hidden nodes", network.hidden_nodes, 2, 30, 30 * MINUTE,
             network.fleet_sharing_the_channel),
    Scenario("neighbours and foreign frames", network.foreign_traffic, 60, 3000, 15 * MINUTE),
    Scenario("frames replayed or tampered with", network.tampered_frames, 60, 3500, 2 * HOUR),
    Scenario("uplinks echoed", network.uplinks_echoed, 4, 200, 15 * MINUTE),
    Scenario("pressing the duty limit", network.pressing_the_duty_limit, 1, 12, 4 * HOUR,
             network.fleet_at_its_duty_limit),
]
# fmt: on


def sized_scenarios(nodes, wakes):
    """Those whose size lies in their fleet."""
    return [
        Scenario(
            f"{nodes} nodes switched on at once",
            network.switched_on_at_once,
            1,
            1,
            2 * HOUR,
            network.big_fleet(nodes),
            settle_first=False,
        ),
        Scenario(
            "wrong clocks, loss and an outage, to the target date",
            network.to_the_end_with_wrong_clocks,
            2,
            20,
            15 * MINUTE,
            network.fleet_of_small_batteries(wakes),
        ),
    ]
