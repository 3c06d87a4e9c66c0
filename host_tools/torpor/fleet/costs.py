"""What a node's wakes cost and how long an exchange takes, calculated from board files.

The plan rests on these figures. A node starts from them and then goes by its own measurements.
"""

from dataclasses import dataclass

from torpor.boards import Board
from torpor.boards.amplifier import lawful_dbm
from torpor.boards.chips import power_range_dbm
from torpor.boards.radio_timing import blind_time_s, dozed_s, send_gap_s, sense_time_s
from torpor.fleet.chemistry import CHEMISTRIES
from torpor.fleet.model import Fleet, Network, Node
from torpor.sensors import sensor_costs
from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.sizes import FEEDBACK_BYTES, REPORT_BYTES, UPLINK_OVERHEAD_BYTES
from torpor_node.battery.ledger import RESERVE_PERCENT
from torpor_node.link.power import settled_cut_db

LEAST_TURNAROUND_S = 0.008  # a gateway that is ready sooner waits, for the slowest node's sake
WINDOW_S = 0.050  # after an uplink, for the feedback to begin: room for a slow or busy gateway

# The processor's work, in units of a board's `call_time`. benchmarks/wake_costs.py fits these to
# the testbed, and says how to bring them up to date.
_SAMPLE_TO_SENSE_CALLS = 159
_AROUND_A_TRY_CALLS = 339  # before the sample, and on the way back to sleep
_SETUP_CALLS = 151  # of those, only after a boot: building its objects, and cache misses
TAIL_CALLS = 79  # of those, after the node has last looked at its clock
_UPLINK_CALLS = 25
_FEEDBACK_CALLS = 90
_LOADING_RECEIVER_CALLS = 338  # once after a boot, if it asks for an answer
_REVIEW_CALLS = 1700  # with its share of the checks of the program
_REPORT_CALLS = 1055  # on top of asking for an answer
_CIPHER_CALLS_PER_FRAME = 2
_REPORT_PARTS_BYTES = 9  # the details that go with a report
_DIVIDER_SETTLE_S = 0.005


def airtime_s(network: Network, length: int) -> float:
    return airtime_us(length, network.spreading_factor, network.bandwidth_hz) / 1e6


def feedback_span_s(fleet: Fleet) -> float:
    """From the end of an uplink to the end of its feedback."""
    network = fleet.network
    turnaround_s = max(fleet.gateway.figures.turnaround_time_s, LEAST_TURNAROUND_S)
    return turnaround_s + network.energy_sense_s + airtime_s(network, FEEDBACK_BYTES)


@dataclass(frozen=True, slots=True)
class NodeCosts:
    """Charges and currents are counted above the sleep current."""

    boot_c: float
    sense_c: float  # one try: sampling, sealing, the carrier sense and going back to sleep
    uplink_c: float
    feedback_c: float
    light_sleep_a: float
    uplink_s: float
    blind_s: float
    send_delay_s: float  # from the end of sampling until the uplink is on the air
    sample_s: float  # the same from the start of sampling
    work_s: float  # all of a try
    carrier_c: float  # what a try saves that does without the carrier sense
    carrier_s: float
    listening_a: float
    events_a: float  # the wakes that its switches cause, on average
    loading_c: float  # the part of `feedback_c` that a node saves if it has not booted since
    setup_c: float  # the same of `sense_c`
    review_c: float  # working out its rhythm afresh
    report_c: float  # on top of an uplink that asks for feedback
    report_s: float  # on the air, likewise

    def exchange_c(self, feedback_every: int) -> float:
        return self.uplink_c + self.feedback_c / feedback_every


def node_costs(fleet: Fleet, node: Node, power_dbm: int | None = None) -> NodeCosts:
    """At the fleet's transmit power, unless another is given."""
    network, board, figures = fleet.network, node.board, node.board.figures
    sensors = sensor_costs(node.sensors)
    asleep_a = node.sleep_current_a - sensors.steady_current_a  # what a wake takes the place of
    awake_a = figures.awake_current_a - asleep_a
    light_a = max(board.waiting_current_a - asleep_a, 1e-9)
    boot_a = figures.boot_current_a - asleep_a

    def waiting_c(wait_s: float, naps: int = 1) -> float:
        return wait_s * awake_a - dozed_s(board, wait_s, naps) * (awake_a - light_a)

    call_s, cipher_s = figures.call_time_s, _CIPHER_CALLS_PER_FRAME * figures.cipher_time_s
    frame_bytes = UPLINK_OVERHEAD_BYTES + sum(sensor.typical_bytes for sensor in node.sensors)
    uplink_s = airtime_s(network, frame_bytes)
    wanted_dbm = network.power_dbm if power_dbm is None else power_dbm
    tx_a = board.tx_current_a(lawful_dbm(board.radio.chip, network, wanted_dbm))
    sensing_s, gap_s = sense_time_s(board, network), send_gap_s(board)
    sensing_c = waiting_c(sensing_s) + sensing_s * figures.rx_current_a
    settling_s = _DIVIDER_SETTLE_S if board.battery and board.battery.enable is not None else 0.0
    sealing_s = _SAMPLE_TO_SENSE_CALLS * call_s + cipher_s
    running_s = _AROUND_A_TRY_CALLS * call_s + sealing_s
    sampling_s = sensors.awake_s + sensors.light_sleep_s

    boot_c = (figures.boot_time_s + sensors.load_s) * boot_a
    sense_c = (running_s + sensors.awake_s) * awake_a + waiting_c(settling_s) + sensing_c
    sense_c += waiting_c(sensors.light_sleep_s, max(sensors.light_sleeps, 1)) + sensors.charge_c
    sense_c += sensors.extra_boots * (boot_c + running_s * awake_a)
    uplink_c = waiting_c(gap_s + uplink_s) + _UPLINK_CALLS * call_s * awake_a
    uplink_c += gap_s * figures.standby_current_a + uplink_s * tx_a
    span_s, loading_c = feedback_span_s(fleet), _LOADING_RECEIVER_CALLS * call_s * awake_a
    feedback_c = waiting_c(span_s, 2) + span_s * figures.rx_current_a + loading_c
    feedback_c += (_FEEDBACK_CALLS * call_s + cipher_s) * awake_a
    report_s = airtime_s(network, frame_bytes + REPORT_BYTES + _REPORT_PARTS_BYTES) - uplink_s
    optional = network.energy_sense_s == 0  # or the law demands the carrier sense
    return NodeCosts(
        boot_c=boot_c,
        sense_c=sense_c,
        uplink_c=uplink_c,
        feedback_c=feedback_c,
        light_sleep_a=light_a,
        uplink_s=uplink_s,
        blind_s=blind_time_s(board, network),
        send_delay_s=sealing_s + sensing_s + gap_s,
        sample_s=sampling_s + sealing_s + sensing_s + gap_s,
        work_s=running_s + settling_s + sensors.duration_s + sensing_s,
        carrier_c=optional * sensing_c,
        carrier_s=optional * sensing_s,
        listening_a=light_a + figures.rx_current_a,
        events_a=sensors.pin_wakes_hz * (boot_c + sensors.pin_wake_s * awake_a)
        + sensors.events_hz * (sense_c + uplink_c + feedback_c),
        loading_c=loading_c,
        setup_c=_SETUP_CALLS * call_s * awake_a,
        review_c=_REVIEW_CALLS * call_s * awake_a,
        report_c=_REPORT_CALLS * call_s * awake_a + report_s * (tx_a + light_a),
        report_s=report_s,
    )


def lowest_power_dbm(network: Network, board: Board, margin_db: int) -> int:
    """What a node turns its transmitter down to, if it has this margin at the fleet's power."""
    least_dbm = power_range_dbm(board.radio.chip)[0]
    return network.power_dbm - settled_cut_db(margin_db, network.power_dbm - least_dbm)


def self_discharge_a(node: Node) -> float:
    return CHEMISTRIES[node.chemistry].self_discharge_per_s * node.battery_c


def budget_current_a(node: Node) -> float:
    """The mean current of the board that empties the battery on the target date."""
    return node.battery_c / node.lifetime_s + node.harvest_a - self_discharge_a(node)


def spare_current_a(node: Node, policy: str) -> float:
    """What the schedule may spend on wakes. The paper takes sleep as free and keeps no reserve."""
    if policy == "paper":
        return node.battery_c / node.lifetime_s + node.harvest_a
    reserve_a = node.battery_c * RESERVE_PERCENT / 100 / node.lifetime_s
    return budget_current_a(node) - reserve_a - node.sleep_current_a
