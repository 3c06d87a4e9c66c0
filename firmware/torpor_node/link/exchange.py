"""One frame out and at most one back, within the duty limit, with what that cost."""

from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.frames import UPLINK, WANTS_FEEDBACK
from torpor_node.node import averaged
from torpor_node.port import EXCHANGE_PHASE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def exchange(node: "Node", frame: bytes, listen: bool) -> "bytes | None":
    """None if the channel was busy. Otherwise what came back, or b"" for nothing readable."""
    state, settings, port = node.state, node.settings, node.port
    on_air_us = airtime_us(len(frame), *settings["modulation"])
    if state.tokens_us < on_air_us:
        return None
    # Counter and airtime are on record before the frame can leave, whatever happens next.
    state.tokens_us -= on_air_us
    node.keep_state()

    if listen or not node.board.radio.resume():
        opening_nc = -node.spent_nc()
        from torpor_node.link.listening import open_radio

        opening_nc += open_radio(node)
    radio = node.board.radio
    state.tx_cut_db = cut_db = state.cut_db
    state.tx_na = radio.set_power(cut_db)
    radio.load(frame)
    sensing_us = port.elapsed_us()
    free = radio.channel_free() if state.senses else radio.energy_free()
    # A carrier sense that never says "free" must not silence the node for good.
    go = free or (state.busy_streak >= state.busy_limit and radio.energy_free())
    if go:
        radio.begin_send()  # at once: all time spent here is blind time
    node.finished_us = sent_us = port.elapsed_us()
    node.radio_nc += (sent_us - sensing_us) * settings["rx_na"] // 1_000_000
    state.lead_us = averaged(state.lead_us, sent_us)
    state.busy_streak = 0 if free else state.busy_streak + 1
    answer = None
    if go:
        if "phase_pins" in settings:
            port.mark(EXCHANGE_PHASE, 1)
        sending_nc = on_air_us * state.tx_na // 1_000_000
        node.radio_nc += sending_nc
        node.exchange_nc = sending_nc + on_air_us * settings["light_sleep_na"] // 1_000_000
        if frame[0] & ~WANTS_FEEDBACK == UPLINK:  # or each report would be cause for the next
            state.uplink_us = averaged(state.uplink_us, on_air_us)
        if listen:
            from torpor_node.link.listening import await_answer

            answer = await_answer(node, opening_nc)
        else:
            radio.finish_send()
            answer = b""
        node.finished_us = port.elapsed_us()
        if "phase_pins" in settings:
            port.mark(EXCHANGE_PHASE, 0)
    else:
        state.tokens_us += on_air_us
    radio.sleep()
    return answer
