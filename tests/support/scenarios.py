"""The fault campaign. The test suite runs the short form, benchmarks/faults.py the long one."""

from support import lifetime_faults as lifetime
from support import network_faults as network
from support import node_faults as node
from support.campaign import FAR, FARTHEST, NARROW, NEAR, SITES, Scenario


def _first(site):
    return (site, *(other for other in SITES if other is not site))


SCENARIOS = [
    Scenario("power lost at a step of a cycle", node.power_lost_in_a_cycle, 6, 45),
    Scenario(
        "power lost again while joining", node.power_lost_while_joining, 4, 16, backs_off=True
    ),
    Scenario("power lost in a flash write", node.power_lost_in_a_flash_write, 6, 20),
    Scenario("RTC memory empty or garbage", node.rtc_memory_spoilt, 4, 12),
    Scenario("brown-out at every transmission", node.brown_out_loop, 6, 12, backs_off=True),
    Scenario("filesystem full or failing", node.filesystem_full, 4, 8),
    Scenario("code damaged in flash", node.code_damaged, 1, 2),
    Scenario("erased and flashed again", node.erased_and_flashed_again, 3, 8),
    Scenario("radio's BUSY stuck", node.busy_stuck, 4, 12),
    Scenario("radio's interrupt lost", node.interrupt_lost, 4, 12),
    Scenario("radio resets itself", node.radio_resets_itself, 6, 24),
    Scenario("carrier sense always busy", node.carrier_always_busy, 1, 2),
    Scenario(
        "sensor raises or hangs",
        node.sensor_raises_or_hangs,
        1,
        2,
        node.fleet_with_a_moody_sensor,
        (FARTHEST, NEAR),
    ),
    Scenario("counters and ticks wrap", node.counters_wrap, 1, 2),
    Scenario("gateway off for hours", network.gateway_off, 1, 12, backs_off=True),
    Scenario("gateway restarted", network.gateway_restarts, 4, 12, sites=_first(FARTHEST)),
    Scenario(
        "gateway replaced", network.gateway_replaced, 1, 3, sites=_first(NARROW), backs_off=True
    ),
    Scenario("gateway loses power in a flash write", network.gateway_cut_in_a_write, 6, 24),
    Scenario("host gone from native USB", network.host_gone, 15, 120, network.fleet_on_native_usb),
    Scenario("a node cannot hear", network.one_way_link, 40, 60, network.big_fleet(1)),
    Scenario(
        "half the nodes leave",
        network.half_the_nodes_leave,
        1,
        1,
        network.fleet_sharing_the_channel,
        (network.UNLIMITED_FAR,),
        options=network.eager_joining,
    ),
    # A node keeps its full power until it has forgotten the losses, over some 32 answers.
    Scenario("30 % loss", network.lossy_air, 10, 30, network.big_fleet(1), answers=40),
    Scenario(
        "hidden nodes",
        network.hidden_nodes,
        1,
        10,
        network.fleet_sharing_the_channel,
        (network.UNLIMITED_FAR,),
        options=network.eager_joining,
    ),
    Scenario("neighbours and foreign frames", network.foreign_traffic, 40, 200, sites=_first(FAR)),
    Scenario("frames replayed or tampered with", network.tampered_frames, 50, 200, backs_off=True),
    Scenario("uplinks echoed", network.uplinks_echoed, 4, 12),
    Scenario(
        "a join replayed without pause",
        network.join_replayed,
        100,
        1000,
        sites=_first(NARROW),
        backs_off=True,
    ),
    Scenario(
        "nodes press the duty limit",
        network.pressing_the_duty_limit,
        1,
        2,
        network.fleet_at_its_duty_limit,
        (NARROW, FARTHEST),
        backs_off=True,
    ),
    Scenario(
        "60 nodes switched on at once",
        network.switched_on_at_once,
        0,
        1,
        network.big_fleet(60),
        settle_first=False,
        backs_off=True,
    ),
    Scenario(
        "sleep clocks wrong",
        lifetime.sleep_clocks_wrong,
        0,
        5,
        lifetime.small_batteries(1200, count=2),
        (NEAR,),
    ),
    Scenario(
        "loss, an outage and resets, until flat",
        lifetime.one_mishap_after_another,
        2,
        10,
        lifetime.small_batteries(200),
        (NEAR,),
    ),
    Scenario(
        "watchdog resets",
        lifetime.just_run_down(0.99),
        1,
        1,
        lifetime.small_battery_with_hanging_sensors,
        (NEAR,),
    ),
    Scenario(
        "currents above the board file's",
        lifetime.just_run_down(0.95),
        1,
        1,
        lifetime.small_batteries(500, chemistry="li-ion"),
        (NEAR,),
        options=lifetime.dearer_boards,
    ),
]
