"""One frame out and at most one back, within the duty limit."""

from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.frames import UPLINK, WANTS_FEEDBACK
from torpor_node.pace.accounts import tally_try
from torpor_node.port import EXCHANGE_PHASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def exchange(node: "Node", frame: bytes, listen: int) -> "bytes | None":
    """None if it could not be sent. Otherwise what came back, or b"" for nothing readable."""
    state, settings, port = node.state, node.settings, node.port
    on_air_us = airtime_us(len(frame), *settings["modulation"])
    if state.tokens_us < on_air_us:
        return None
    node.keep_state()  # the counter is on record before the frame can leave

    if listen or not node.board.radio.resume():
        opening_nc = -node.spent_nc()
        from torpor_node.link.listening import open_radio

        opening_nc += open_radio(node)
    radio = node.board.radio
    state.tx_cut_db, state.tx_na = state.cut_db, radio.set_power(state.cut_db)
    radio.load(frame)
    sensing_us = port.elapsed_us()
    free = radio.channel_free() if state.senses else radio.energy_free()
    # A carrier sense that never says "free" must not silence the node for good.
    go = free or (state.busy_streak >= state.busy_limit and radio.energy_free())
    if go:
        radio.begin_send()  # at once: all time spent here is blind time
    tally_try(node, sensing_us, go and on_air_us)
    state.busy_streak = 0 if free else state.busy_streak + 1

    answer = None
    if go:
        if "phase_pins" in settings:
            port.mark(EXCHANGE_PHASE, 1)
        node.plain_us = frame[0] & ~WANTS_FEEDBACK == UPLINK and on_air_us
        radio.finish_send()
        answer = b""
        if listen:
            from torpor_node.link.listening import await_answer

            answer = await_answer(node, opening_nc)
        if "phase_pins" in settings:
            port.mark(EXCHANGE_PHASE, 0)
    node.finished_us = port.elapsed_us()
    radio.sleep()
    return answer
