"""One cycle: look at the battery, sample, send, perhaps listen, and choose the wait."""

from torpor_core.wire.readings import pack_values
from torpor_node.battery.ledger import must_rest
from torpor_node.link.backoff import in_doubt
from torpor_node.link.exchange import exchange
from torpor_node.link.uplink import needs_session, seal_uplink, uplink_preface
from torpor_node.pace.pacing import close_cycle
from torpor_node.sensors.reading import take_sample

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_REST_MS = 3_600_000  # between looks at a flat battery


def run_cycle(node: "Node") -> int:
    """Returns the wait in ms until the next one. All that the cycle cost is booked."""
    state, least_ms = node.state, 0
    try:
        state.battery_mv = node.board.battery_mv()
        was_resting = state.resting
        if must_rest(state, node.settings["battery"]):
            return close_cycle(node, was_resting and _REST_MS)  # one bad reading costs a sample
        if needs_session(state):
            from torpor_node.link.joining import join

            join(node)
        else:
            _send_reading(node)
        if state.age_ms >= min(state.review_at_ms, state.save_at_ms):
            from torpor_node.pace.chores import do_chores

            do_chores(node)
    except Exception as error:
        from torpor_node.restart import recover

        least_ms = recover(node, error)
    return close_cycle(node, least_ms)


def _send_reading(node: "Node") -> None:
    state, port = node.state, node.port
    asks = state.until_feedback <= 0 or node.confirm or state.busy_streak >= state.busy_limit
    asks = asks or state.retried > 0 or in_doubt(state)
    flags, preface = uplink_preface(node, asks)

    sampled_us = port.elapsed_us()
    reading = pack_values(take_sample(node))
    delay_ms = (port.elapsed_us() - sampled_us + node.settings["send_delay_us"]) // 1000
    frame = seal_uplink(node, flags, delay_ms, preface + reading)

    answer = exchange(node, frame, asks)
    if answer is None:
        return
    if asks:
        from torpor_node.link.feedback import follow_answer

        follow_answer(node, frame, answer)
    else:
        state.until_feedback -= 1
