"""The same fleet in the simulator and, as firmware, on the testbed."""

from support.fleets import AMPLE, make_fleet
from torpor.simulate import simulate_fleet
from torpor.testbed.experiment import run_experiment
from torpor.testbed.network import Testbed


def quiet_fleet(**network):
    return make_fleet({"count": 2, "weight": 4}, {"count": 4, "lifetime": "150 days"}, **network)


def crowded_fleet(**network):
    groups = {"count": 2, "weight": 2, **AMPLE}, {"count": 6, **AMPLE}
    return make_fleet(*groups, region="IN865", **network)


def firmware_over_simulator(fleet, warm_up_s, measured_s):
    """The ratios of weighted peak age and of total current, and the firmware's deliveries."""
    with Testbed(fleet, seed=1) as bed:
        firmware = run_experiment(bed, warm_up_s + measured_s, warm_up_s)
    simulated = simulate_fleet(fleet, 50 * measured_s, seed=1)
    firmware_a, simulated_a = (
        sum(node.mean_current_a for node in run.nodes) for run in (firmware, simulated)
    )
    return (
        firmware.weighted_peak_age_s / simulated.weighted_peak_age_s,
        firmware_a / simulated_a,
        sum(node.delivered for node in firmware.nodes),
    )
