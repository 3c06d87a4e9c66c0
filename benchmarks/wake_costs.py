"""`torpor.fleet.costs` against the testbed's meter, for one Heltec V3 that sends its battery level.

After a change to the firmware, add each row's last column to the constant that the row names,
from the top down.
"""

from bisect import bisect
from statistics import fmean, median

from support.fleets import make_fleet
from support.thrift import run_until, settle
from torpor.fleet.costs import TAIL_CALLS, node_costs
from torpor.testbed.runner.network import Testbed
from torpor.testbed.runner.wakes import record_wakes
from torpor.testbed.standin.wire import FLASH_PROGRAM
from torpor_node.memory.state import State

WAKES = 600
WAKES_BETWEEN_REVIEWS = 32
PLAIN, ASKING, REPORTING = 0x48, 0x49, 0x4F  # an uplink's first byte


def running_c(lifetime: str) -> float:
    """The processor's charge in the median cycle of a lone node, but for its boot."""
    with Testbed(make_fleet({"lifetime": lifetime}, timer="jittered"), seed=1) as bed:
        device, awake_s, began_s = bed.nodes["n0"], [0.0], None
        settle(bed, 40, step_s=10)

        def note_state(state: str) -> None:
            nonlocal began_s
            awake_s[-1] += bed.now_s - began_s if began_s else 0
            began_s = bed.now_s if state == "awake" else None

        device.on_state.append(note_state)
        bed.air.on_transmission.append(lambda t: t.sender == "n0" and awake_s.append(0.0))
        run_until(bed, lambda: len(awake_s) > 40, 10, 86_400)
    return sorted(awake_s[1:-1])[len(awake_s) // 4] * device.board.figures.awake_current_a


def main() -> None:
    fleet = make_fleet({"lifetime": "2 years", "distance": "2 km"}, timer="jittered")
    [node] = fleet.nodes
    with Testbed(fleet, seed=1) as bed:
        bed.run(4 * 3600)
        wakes, frames = record_wakes(bed.nodes[node.name], bed.clock), []
        bed.air.on_transmission.append(lambda t: t.sender == node.name and frames.append(t))
        saving = set()  # checkpoints are frequent only in a battery's first days
        bed.nodes[node.name].on_operation.append(
            lambda code, *_: code == FLASH_PROGRAM and saving.add(len(wakes))
        )
        device, unbooked_c = bed.nodes[node.name], []
        device.on_state.append(
            lambda state: (
                state == "deep sleep"
                and unbooked_c.append(
                    device.meter.charge_c - State(device.rtc_memory).priced_nc / 1e9
                )
            )
        )
        while len(wakes) < WAKES:
            bed.run(600)
        deliveries = bed.observer.deliveries[node.name][-WAKES:]
    starts_s = [frame.start_us / 1e6 for frame in frames]
    charges_c: dict[int, list[float]] = {}
    for wake in (wake for number, wake in enumerate(wakes) if number not in saving):
        kind = frames[bisect(starts_s, wake.start_s)].payload[0]
        run_c = wake.charge_c - wake.charges_c["booting"]
        charges_c.setdefault(kind, []).append(run_c - node.sleep_current_a * wake.duration_s)
    plain_c, asking_c = median(charges_c[PLAIN]), median(charges_c[ASKING])
    beyond_c = [each - median(kind) for kind in charges_c.values() for each in kind]
    review_c = fmean(beyond_c) * WAKES_BETWEEN_REVIEWS

    costs, figures = node_costs(fleet, node), node.board.figures
    call_s, call_c = figures.call_time_s, figures.call_time_s * figures.awake_current_a
    boot_s = median(wake.loaded_s for wake in wakes)
    delay_s = median(each.delivered_s - each.sampled_s for each in deliveries) - costs.uplink_s
    tail_c = TAIL_CALLS * call_c
    missed_c = (unbooked_c[-1] - unbooked_c[0]) / (len(unbooked_c) - 1)
    setup_c = running_c("200 days") - running_c("25 days")  # the second never boots
    print("| What | Testbed | Calculated | Constant | Calls to add |\n|---|---|---|---|---|")
    print(f"| Boot | {1e3 * boot_s:.1f} ms | {1e3 * figures.boot_time_s:.1f} ms | `boot_time` | |")
    for what, unit, found, calculated, constant in (
        ("Sample until on air", "ms", delay_s, costs.sample_s, "_SAMPLE_TO_SENSE"),
        ("The rest of a wake", "mC", plain_c, costs.sense_c + costs.uplink_c, "_AROUND_A_TRY"),
        ("Of that, only after a boot", "mC", setup_c, costs.setup_c, "_SETUP"),
        ("Of that, unseen by the node", "mC", tail_c + missed_c, tail_c, "TAIL"),
        ("Asking for an answer", "mC", asking_c - plain_c, costs.feedback_c, "_LOADING_RECEIVER"),
        ("A review", "mC", review_c, costs.review_c, "_REVIEW"),
        ("A report", "mC", median(charges_c[REPORTING]) - asking_c, costs.report_c, "_REPORT"),
    ):
        calls = (found - calculated) / (call_s if unit == "ms" else call_c)
        cells = f"{1e3 * found:.2f} {unit} | {1e3 * calculated:.2f} {unit}"
        print(f"| {what} | {cells} | `{constant}_CALLS` | {calls:+.0f} |")


if __name__ == "__main__":
    main()
