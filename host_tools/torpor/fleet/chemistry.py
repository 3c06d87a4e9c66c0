"""What Torpor assumes about each kind of cell, and a node's battery settings.

The curves rest on two published tables of resting voltage: Meshtastic's default for Li-ion, and
one for cobalt-oxide LiPo that Zephyr credits to Analog Devices' note 4189. Those have a point
every 10 %, so the knee below 10 % is assumed, as are self-discharge, cut-off and resume voltages.
The host reads voltage logs with them; a node weighs several curves (torpor_node.battery.gauge).
"""

from dataclasses import dataclass

from torpor.fleet.model import Node
from torpor_node.battery.gauge import CURVE_PERCENTS, TELLS_CHARGE, TELLS_FULL, TELLS_NOTHING
from torpor_node.battery.settings import BatterySettings

_YEAR_S = 365.25 * 86_400
_MONTH_S = _YEAR_S / 12

# The LiPo table less 30 mV: both published discharges that the tests check against lie below it.
_LIPO_V = (3.0, 3.37, 3.56, 3.657, 3.711, 3.745, 3.763, 3.791, 3.854, 3.915, 3.978, 4.056, 4.18)
# Midway between the two tables, since cells sold as Li-ion span both.
_MIXED_V = (3.0, 3.26, 3.40, 3.493, 3.580, 3.652, 3.711, 3.770, 3.842, 3.917, 4.0, 4.068, 4.18)


@dataclass(frozen=True, slots=True)
class Chemistry:
    nominal_v: float
    self_discharge_per_s: float  # as a share of the full charge
    cutoff_v: float
    resume_v: float
    curve_v: tuple[float, ...] = ()  # at rest, at CURVE_PERCENTS; empty if too flat to use
    gauge: int = TELLS_NOTHING

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        """Pairs of (share of the charge left, volts), from empty to full."""
        shares = (percent / 100 for percent in CURVE_PERCENTS)
        return tuple(zip(shares, self.curve_v, strict=False))


CHEMISTRIES = {
    "li-ion": Chemistry(3.7, 0.01 / _MONTH_S, 3.1, 3.5, _MIXED_V, TELLS_CHARGE),
    "lipo": Chemistry(3.7, 0.01 / _MONTH_S, 3.1, 3.6, _LIPO_V, TELLS_CHARGE),
    "lifepo4": Chemistry(3.2, 0.01 / _MONTH_S, 2.75, 3.15, gauge=TELLS_FULL),
    "li-socl2": Chemistry(3.6, 0.01 / _YEAR_S, 2.9, 3.3),
}
# An empty battery pin may read anything. No voltage makes such a node rest or slow down.
_MAINS = Chemistry(3.7, 0.0, cutoff_v=0.0, resume_v=0.0)


def battery_settings(node: Node, closed_loop: bool = True) -> BatterySettings:
    """For torpor_node.battery. Without `closed_loop`, voltage does not correct the ledger."""
    chemistry = _MAINS if node.mains else CHEMISTRIES[node.chemistry]
    return {
        "capacity_nc": round(node.battery_c * 1e9),
        "sleep_na": round(node.sleep_current_a * 1e9),
        "harvest_na": round(node.harvest_a * 1e9),
        "self_discharge_na": round(chemistry.self_discharge_per_s * node.battery_c * 1e9),
        "cutoff_mv": round(chemistry.cutoff_v * 1000),
        "resume_mv": round(chemistry.resume_v * 1000),
        "gauge": chemistry.gauge if closed_loop else TELLS_NOTHING,
    }
