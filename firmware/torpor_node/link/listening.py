"""Listening for an answer. Only the cycles that do so load the radio's whole driver."""

from torpor_core.board.hardware import whole_board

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
    """From the end of an uplink. Empty if nothing readable came."""
    settings, port = node.settings, node.port
    sent_us, sent_nc = port.elapsed_us(), node.spent_nc()
    answer = whole_board(node.board).radio.receive(settings["window_us"])
    node.parts_nc += (port.elapsed_us() - sent_us) * settings["rx_na"] // 1_000_000
    node.answer_nc = opening_nc + node.spent_nc() - sent_nc
    node.exchange_nc += node.answer_nc
    return answer or b""
