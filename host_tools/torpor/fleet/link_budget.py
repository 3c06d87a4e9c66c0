"""How much of a frame's power is left over at a distance."""

from torpor.boards.amplifier import lawful_dbm
from torpor.radio.network import Network
from torpor.schedule.path_loss import path_loss_db, sensitivity_dbm

WANTED_MARGIN_DB = 10  # rain, leaves and a damp antenna take as much
_WEAKEST_AT_THE_LIMIT = "sx1262"  # a link needs both ways, and one end is nearly always this chip


def most_loss_db(network: Network, power_dbm: float) -> float:
    sent_dbm = lawful_dbm(_WEAKEST_AT_THE_LIMIT, network, power_dbm)
    return sent_dbm - sensitivity_dbm(network.spreading_factor, network.bandwidth_hz)


def margin_db(network: Network, distance_m: float) -> float:
    """Of a frame at full power, over the weakest that is received."""
    return most_loss_db(network, network.power_dbm) - path_loss_db(distance_m, network.frequency_hz)
