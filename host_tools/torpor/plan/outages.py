"""How long nodes and gateways can keep every reading, before they thin out the oldest."""

import math

import numpy as np

from torpor.fleet import Fleet
from torpor.fleet.gateway_flash import event_store_bytes
from torpor.plan.forecasts import Part
from torpor.schedule.formulas import Floats
from torpor.sensors import sensor_costs
from torpor_gateway.host.store import THINNED_SHARE
from torpor_node.boot.flash_map import HISTORY_BLOCKS
from torpor_node.history import sizes

_POLICIES_WITH_HISTORY = ("wake-aware", "aloha")
_READING_EVENT_BYTES = 30  # in the gateway's store, besides the packed values
_REPORT_EVENT_BYTES = 60
_FILLED_SHARE = 4050 / 4096  # of a block there
_RATED_ERASES = 100_000


def node_outage_s(part: Part) -> Floats:
    """The time without a gateway that each group bridges; 0 if it keeps no readings."""
    reading_bytes, events_hz = _readings(part.fleet)
    if not part.fleet.history or part.forecast.policy not in _POLICIES_WITH_HISTORY:
        return np.zeros_like(reading_bytes)
    readings_hz = part.forecast.flow.traffic.sends_hz + events_hz
    fitting = sizes.PAGE_BYTES // (sizes.RECORD_HEAD_BYTES + reading_bytes)
    in_a_page = np.clip(np.floor(readings_hz * sizes.PAGE_SPAN_MS / 1000), 1, fitting)
    pages = HISTORY_BLOCKS * sizes.CELLS_IN_A_BLOCK - sizes.SPARE_CELLS
    outage_s: Floats = pages * in_a_page / readings_hz
    return outage_s


def host_outage_s(part: Part) -> float:
    """The time without a collector that the gateway bridges. Its store also goes round in this."""
    flow = part.forecast.flow
    reading_bytes, events_hz = _readings(part.fleet)
    readings_hz = flow.traffic.deliveries_hz + events_hz
    reports_hz = flow.nodes.reports_hz(flow.waits.sleep_s, 0.0)
    each = readings_hz * (_READING_EVENT_BYTES + reading_bytes) + reports_hz * _REPORT_EVENT_BYTES
    bytes_per_s = float((flow.nodes.count * flow.nodes.in_range * each).sum())
    room_bytes = event_store_bytes(part.gateway.board) * (1 - 1 / THINNED_SHARE) * _FILLED_SHARE
    return max(room_bytes, 0) / bytes_per_s if bytes_per_s else math.inf


def gateway_flash_life_s(part: Part) -> float:
    return _RATED_ERASES * host_outage_s(part)


def _readings(fleet: Fleet) -> tuple[Floats, Floats]:
    """For each group, the bytes of a reading and the rate of those that a contact causes."""
    kits = {id(node.sensors): node.sensors for node in fleet.groups}
    known = {
        key: (sum(sensor.typical_bytes for sensor in kit), sensor_costs(kit).events_hz)
        for key, kit in kits.items()
    }
    columns = np.array([known[id(node.sensors)] for node in fleet.groups], float).T
    return columns[0], columns[1]
