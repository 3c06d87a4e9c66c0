"""Listening for an answer, and what that costs."""

from torpor_core.board.hardware import whole_board
from torpor_node.node import averaged

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node


def open_radio(node: "Node") -> int:
    """The whole driver, in standby. Returns what the cycle had spent once it had that driver."""
    board = node.board = whole_board(node.board)
    spent_nc = node.spent_nc()
    if not board.radio.resume():
        board.radio.start()
    return spent_nc


def await_answer(node: "Node", opening_nc: int) -> bytes:
    """From the start of an uplink. Empty if nothing readable came."""
    state, settings, port = node.state, node.settings, node.port
    radio = whole_board(node.board).radio
    radio.finish_send()
    sent_us, sent_nc = port.elapsed_us(), node.spent_nc()
    answer = radio.receive(settings["window_us"])
    node.radio_nc += (port.elapsed_us() - sent_us) * settings["rx_na"] // 1_000_000
    feedback_nc = opening_nc + node.spent_nc() - sent_nc
    state.feedback_nc = averaged(state.feedback_nc, feedback_nc)
    node.exchange_nc += feedback_nc
    return answer or b""
