"""Blind calibration: testbed nodes whose true figures differ from their board files.

The calibration sees only the logged trace and the fleet file. Its charges are compared with those
of the true board, and its prediction for whole wakes with the testbed's own meter.

The target holds for the set-up that docs/guides/measure.md advises, and for the sleep current in
every set-up. The rest has a wider limit: wakes that seldom listen, or that mix several kinds, do
not show how their charge divides, and the cost model's own error then goes into the figures.

That model leaves out what the first light sleep after a boot costs: about 70 calls before it and
85 after. So the exchange comes out too expensive for a node that mixes both kinds of sleep.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np

from torpor.energy.analysis import analyze
from torpor.energy.calibration import Calibration, WakeCharge, calibrate
from torpor.energy.fitting import wake_costs
from torpor.energy.formats import open_trace
from torpor.energy.formats.log import LogWriter
from torpor.energy.instruments.testbed import meter_stream
from torpor.energy.recorder import record
from torpor.energy.trace import TESTBED_METER, Block, Hints, Instrument
from torpor.fleet import Fleet, Node, parse_fleet
from torpor.fleet.costs import node_costs
from torpor.plan import plan_fleet
from torpor.testbed.runner.network import Testbed

TARGET = 0.03
ADVISED = "full power"
LIMIT_ELSEWHERE = 0.10
READINGS = 200  # as planned; so that some ordinary wakes ask for feedback
VARIED = (
    *("sleep_current_a", "light_sleep_current_a", "awake_current_a", "boot_current_a"),
    *("boot_time_s", "tx_current_a", "rx_current_a", "call_time_s"),
)
# Board, lifetime on 2600 mAh, and further lines for the network and for the node.
SCENARIOS = {
    "both sleeps": ("heltec-v3", "70 days", "", ""),
    "phase pins": ("heltec-v3", "70 days", "", "phase_pins = [6, 7]"),
    "full power": ("heltec-v3", "300 days", 'policy = "paper"', ""),
    "aloha": ("heltec-v3", "150 days", 'policy = "aloha"', ""),
    "slow sensor": (
        "heltec-v3",
        "90 days",
        'timer = "auto"',
        'sensor = "ds18b20:4"',
    ),
    "deep sleep only": ("heltec-v3", "200 days", 'timer = "jittered"', ""),
    "feedback 1 in 4": ("heltec-v3", "45 days", "feedback_every = 4", ""),
    "SF10": ("xiao-s3-wio", "30 days", "spreading_factor = 10", ""),
    "SX1276, 2 dBm": ("t-beam-v12", "45 days", 'power = "2 dBm"', ""),
    "busy channel": ("heltec-v3", "45 days", "", "count = 6"),
}
# Sample period, noise and step of the instruments that are imitated.
SAMPLERS = {"1 kHz": (1e-3, 2e-6, 1e-7), "INA228": (5e-3, 10e-6, 3.125e-6)}


def fleet_of(board: str, lifetime: str, network: str, node: str) -> Fleet:
    return parse_fleet(
        f'[network]\nregion = "EU868"\n{network}\n[gateway]\nboard = "heltec-v3"\n[[node]]\n'
        f'name = "n"\nboard = "{board}"\nbattery = "2600 mAh"\nlifetime = "{lifetime}"\n{node}'
    )


def true_node(node: Node, rng: Random) -> Node:
    changes = {name: getattr(node.board.figures, name) * rng.uniform(0.7, 1.4) for name in VARIED}
    board = node.board.with_figures(**changes)
    sensors_a = node.sleep_current_a - node.board.figures.sleep_current_a
    return replace(node, board=board, sleep_current_a=board.figures.sleep_current_a + sensors_a)


def resample(exact: Path, out: Path, period_s: float, noise_a: float, step_a: float) -> None:
    """As an instrument that averages over each period would have logged it, with 1 % of noise."""
    blocks = list(open_trace(exact).blocks())
    time_s = np.concatenate([block.time_s for block in blocks])
    current_a = np.concatenate([block.current_a for block in blocks])
    charge_c = np.append(0, np.cumsum(np.diff(time_s) * current_a[:-1]))
    edges_s = np.arange(time_s[0], time_s[-1], period_s)
    mean_a = np.diff(np.interp(edges_s, time_s, charge_c)) / period_s
    mean_a += np.random.default_rng(0).normal(0, noise_a + 0.01 * mean_a)
    writer = LogWriter(out, Instrument("imitation", step_a), overwrite=True)
    writer.write(Block(edges_s[1:], (mean_a / step_a).round() * step_a))
    writer.close()


def calibrated(trace: Path, fleet: Fleet) -> Calibration:
    return calibrate(analyze(open_trace(trace, Hints(read_pins=True))), fleet, fleet.nodes[0])


def errors(calibration: Calibration, truth: Node, metered: list[WakeCharge]) -> list[float]:
    fleet = calibration.fleet
    found, true = node_costs(fleet, calibration.after), node_costs(fleet, truth)
    as_sent = wake_costs(fleet, calibration.after, calibration.radio.power_dbm)
    return [
        calibration.after.sleep_current_a / truth.sleep_current_a - 1,
        (found.boot_c + found.sense_c) / (true.boot_c + true.sense_c) - 1,
        found.exchange_c(1) / true.exchange_c(1) - 1,
        max((wake.kind.charge_c(as_sent) / wake.measured_c - 1 for wake in metered), key=abs),
    ]


def main() -> int:
    worst = worst_elsewhere = 0.0
    print(f"{'':28}{'sleep':>8}{'wake':>8}{'exchange':>10}{'whole wakes':>13}")
    with tempfile.TemporaryDirectory() as folder:
        exact, sampled = Path(folder, "exact.csv"), Path(folder, "sampled.csv")
        for seed, (name, scenario) in enumerate(SCENARIOS.items()):
            fleet = fleet_of(*scenario)
            node = fleet.nodes[0]
            truth = true_node(node, Random(seed))
            duration_s = READINGS * plan_fleet(fleet).groups[0].peak_age_s
            with Testbed(fleet, seed=seed, true_boards={node.name: truth.board}) as testbed:
                writer = LogWriter(exact, TESTBED_METER, overwrite=True)
                record(meter_stream(testbed, node, duration_s), writer)
            calibrations = {"exact": calibrated(exact, fleet)}
            for meter, sampling in SAMPLERS.items():
                resample(exact, sampled, *sampling)
                calibrations[meter] = calibrated(sampled, fleet)
            for meter, calibration in calibrations.items():
                found = errors(calibration, truth, calibrations["exact"].charges)
                worst = max(worst, *map(abs, found if name == ADVISED else found[:1]))
                worst_elsewhere = max(worst_elsewhere, *map(abs, found[1:]))
                print("{:20}{:8}{:+8.1%}{:+8.1%}{:+10.1%}{:+13.1%}".format(name, meter, *found))
    print(f"Worst of '{ADVISED}', and of any sleep: {worst:.1%} (target: under {TARGET:.0%})")
    print(f"Worst of the rest: {worst_elsewhere:.1%} (limit: {LIMIT_ELSEWHERE:.0%})")
    return int(worst >= TARGET or worst_elsewhere >= LIMIT_ELSEWHERE)


if __name__ == "__main__":
    sys.exit(main())
