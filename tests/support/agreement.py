"""The same fleet in the simulator and, as firmware, on the testbed."""

from support.fleets import make_fleet
from torpor.simulate import simulate_fleet
from torpor.testbed.network import Testbed

_SETTLED_DELIVERIES = 4
_LONGEST_WARM_UP_S = 3000


def quiet_fleet(**network):
    return make_fleet({"count": 2, "weight": 4}, {"count": 4, "lifetime": "150 days"}, **network)


def crowded_fleet(**network):
    groups = {"count": 2, "weight": 2, "lifetime": "6 days"}, {"count": 6, "lifetime": "11 days"}
    return make_fleet(*groups, region="IN865", **network)


def firmware_over_simulator(fleet, duration_s):
    """The ratios of weighted peak age and of total current, and the firmware's deliveries.

    The measurement begins once every node has joined and found its pace.
    """
    with Testbed(fleet, seed=1) as bed:
        while min(map(len, bed.observer.deliveries.values())) < _SETTLED_DELIVERIES:
            assert bed.now_s < _LONGEST_WARM_UP_S, "a node has not joined"
            bed.run(10)
        bed.run(10)
        start_s = bed.now_s
        charge_c = -sum(node.meter.charge_c for node in bed.nodes.values())
        bed.run(duration_s)
        charge_c += sum(node.meter.charge_c for node in bed.nodes.values())
        ages = [(n.weight, bed.observer.ages(n.name, start_s, bed.now_s)) for n in fleet.nodes]
    simulated = simulate_fleet(fleet, 50 * duration_s, seed=1)
    return (
        sum(weight * age.peak_age_s for weight, age in ages) / simulated.weighted_peak_age_s,
        charge_c / duration_s / sum(node.mean_current_a for node in simulated.nodes),
        sum(age.delivered for _, age in ages),
    )
