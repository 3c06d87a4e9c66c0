"""A node that leans on a panel, which may fail at any time. Integers only, no I/O.

Such a node keeps a second count that takes no harvest on trust: it only falls, unless the voltage
proves that the battery holds more. Harvest is spent while that sure charge would still carry the
node to its target alone.
"""

from torpor_node.battery.gauge import FULL, TELLS_CHARGE, calibrated_mv, least_share, most_share

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.battery.settings import BatterySettings
    from torpor_node.memory.state import State

_SMALL_HARVEST_DIVISOR = 5  # below this part of the battery's own drain, its loss is a wrong price
_LIFEPO4_FULL_MV = 3330
_LIFEPO4_TOP_MV = 25  # within this of its peak, it is as good as full
_NEARLY_FULL = 950
_MOST_KEPT = 750  # of the battery: above this, even the lowest reading of a full one lies
_TAPER = 100  # of the battery: the harvest is given up over this much


def leans_on_harvest(state: "State", battery: "BatterySettings") -> bool:
    planned_na = battery["capacity_nc"] // max(state.lifetime_s, 1)
    watched = battery["gauge"] and state.mean_eighth_mv
    small = battery["gauge"] == TELLS_CHARGE and (
        battery["harvest_na"] * _SMALL_HARVEST_DIVISOR <= planned_na
    )
    return bool(watched and battery["harvest_na"] and not small)


def prove_charge(state: "State", battery: "BatterySettings", drawn_nc: int, mean_mv: int) -> None:
    """Moves both counts into the range that the voltage allows."""
    if battery["gauge"] == TELLS_CHARGE:
        level_mv = calibrated_mv(mean_mv, state.peak_mv)
        least, most = least_share(level_mv), most_share(level_mv)
    else:
        full = mean_mv >= max(state.peak_mv - _LIFEPO4_TOP_MV, _LIFEPO4_FULL_MV)
        least, most = _NEARLY_FULL if full else 0, FULL
    least_nc, most_nc = (battery["capacity_nc"] * share // FULL for share in (least, most))
    state.empty_at_nc = drawn_nc + min(max(state.empty_at_nc - drawn_nc, least_nc), most_nc)
    state.remaining_nc = min(max(state.remaining_nc, least_nc), most_nc)


def trusted_share(battery: "BatterySettings", sure_nc: int, left_ms: int, planned_na: int) -> int:
    """How much of the harvest may be spent. The more a node leans on it, the more it keeps."""
    capacity_nc, harvest_na = battery["capacity_nc"], battery["harvest_na"]
    idle_na = battery["sleep_na"] + battery["self_discharge_na"]
    bare_na = idle_na + max(idle_na // 8, planned_na // 8)
    kept_na = bare_na + max(planned_na - bare_na, 0) * harvest_na // (harvest_na + planned_na) // 2
    kept = min(kept_na * left_ms // 1000 * FULL // capacity_nc, _MOST_KEPT)
    taper = min(_TAPER, kept // 2 + 1)
    return min(max((sure_nc * FULL // capacity_nc - kept) * FULL // taper, 0), FULL)
