"""Sets up the kernel's arrays and drives it."""

import math
from collections.abc import Callable

import numpy as np

from torpor.schedule.formulas import Floats
from torpor.simulate import kernel
from torpor.simulate.scenario import Scenario
from torpor_core.radio.duty import bucket_size_us

_CAPTURE_DB = 6.0
_EVENTS_BETWEEN_REPORTS = 2_000_000
_CACHE_LINE_BYTES = 64


def run_scenario(
    scenario: Scenario,
    duration_s: float,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> kernel.State:
    rng = np.random.default_rng(seed)
    rules = _rules(scenario, rng)
    state = _first_state(scenario, rng)
    state.shared[kernel.TOKENS_S] = rules.bucket_s
    while not kernel.advance(state, rules, rng, float(duration_s), _EVENTS_BETWEEN_REPORTS):
        if progress:
            progress(state.shared[kernel.NOW] / duration_s)
    return state


def _rules(scenario: Scenario, rng: np.random.Generator) -> kernel.Rules:
    link, channel, waits, nodes = scenario.medium, scenario.channel, scenario.waits, scenario.nodes
    retrying = bool(waits.retry_s.any())
    return kernel.Rules(
        queued=scenario.policy == "synchronized",
        retrying=retrying,
        busy_spread=0.0 if retrying else float(np.median(waits.spread)),
        all_sense=bool(waits.senses.all()),
        broadcast_every=link.broadcast_every,
        loss=float(channel.loss),
        turnaround_s=link.turnaround_s,
        feedback_s=link.feedback_s,
        broadcast_s=link.broadcast_s,
        window_s=link.window_s,
        preamble_s=link.preamble_s,
        refill_share=link.most_share,
        bucket_s=bucket_size_us(link.duty_ppm) / 1e6,
        capture_db=_CAPTURE_DB if channel.capture else math.inf,
        hidden_share=float(channel.hidden_share),
        hidden_salt=int(rng.integers(1 << 62)),
        all_in_earshot=bool(np.all(nodes.carries_m >= nodes.distance_m + nodes.distance_m.max())),
    )


def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that begin on a cache line."""
    block = np.zeros(rows * columns + _CACHE_LINE_BYTES // 8)
    skip = -block.ctypes.data % _CACHE_LINE_BYTES // 8
    return block[skip : skip + rows * columns].reshape(rows, columns)


def _first_state(scenario: Scenario, rng: np.random.Generator) -> kernel.State:
    nodes, waits = scenario.nodes, scenario.waits
    kind_of = np.repeat(np.arange(len(nodes.count)), nodes.count.astype(np.intp))
    size = len(kind_of)
    wake, tally = _aligned(size, kernel.WAKE_COLUMNS), _aligned(size, kernel.TALLY_COLUMNS)
    kinds = _aligned(len(nodes.count), kernel.KIND_COLUMNS)
    for column, values in {
        kernel.BUSY_SLEEP: np.where(waits.retry_s > 0, waits.retry_s, waits.sleep_s),
        kernel.LEAST_SLEEP: nodes.least_sleep_s,
        kernel.SENSE_C: nodes.sense_c,
        kernel.BOOT_C: nodes.boot_c,
        kernel.LIGHT_A: nodes.light_sleep_a,
        kernel.DRAIN_A: nodes.standing_a + nodes.self_discharge_a - nodes.harvest_a,
        kernel.ALLOWANCE_C: nodes.battery_c,
    }.items():
        wake[:, column] = values[kind_of]
    for column, values in {
        kernel.UPLINK_S: nodes.uplink_s,
        kernel.LEAD_S: nodes.lead_s,
        kernel.NOTICE_S: nodes.blind_s - nodes.lead_s,
        kernel.SAMPLE_S: nodes.sample_s,
        kernel.UPLINK_C: nodes.uplink_c,
        kernel.FEEDBACK_C: nodes.feedback_c,
        kernel.LISTENING_A: nodes.listening_a,
        kernel.BATTERY_C: nodes.battery_c,
        kernel.MARGIN_DB: nodes.margin_db - nodes.turned_down_db,
        kernel.EXPECTED_PEAK_S: scenario.expected_peak_s,
        kernel.CARRIES_M: nodes.carries_m,
        kernel.MEAN_SLEEP: waits.sleep_s,
        kernel.SPREAD: waits.spread,
        kernel.RETRIES: waits.retries,
        kernel.FEEDBACK_EVERY: waits.feedback_every,
        kernel.SENSES: waits.senses,
    }.items():
        kinds[:, column] = values
    tally[:, kernel.KIND] = kind_of

    # The network is already running at time 0: each node is part of the way through a wait.
    left = rng.random(size) if waits.spread.any() else rng.standard_exponential(size)
    known = np.broadcast_to(nodes.bearing, nodes.count.shape)[kind_of]
    bearings = np.where(np.isnan(known), rng.uniform(0, 2 * np.pi, size), known)
    leaves = 1 << (size - 1).bit_length()
    due_ns = np.full(2 * leaves, kernel.NEVER_NS)
    due_node = np.zeros(2 * leaves, np.uint32)
    due_ns[leaves : leaves + size] = np.minimum(left * waits.sleep_s[kind_of], 9e9) * 1e9
    due_node[leaves : leaves + size] = np.arange(size)
    width = leaves // 2
    while width:
        first = 2 * np.arange(width, 2 * width)
        first += due_ns[first + 1] < due_ns[first]
        due_ns[width : 2 * width], due_node[width : 2 * width] = due_ns[first], due_node[first]
        width //= 2
    return kernel.State(
        wake=wake,
        kinds=kinds,
        tally=tally,
        peaks=np.zeros((size, kernel.BINS), np.uint32),
        phase=np.full(size, kernel.ASLEEP, np.uint8),
        due_ns=due_ns,
        due_node=due_node,
        frames=np.zeros((size + 1, kernel.FRAME_COLUMNS)),
        shared=np.zeros(8),
        length_factors=scenario.channel.length_factors,
        places_m=np.column_stack([np.cos(bearings), np.sin(bearings)])
        * nodes.distance_m[kind_of, None],
    )
