"""How the main loop takes faults."""

from collections import Counter
from unittest.mock import Mock

import pytest

from support.modules import load


def mock_gateway():
    gateway = Mock(_totals=Counter())
    gateway._uptime.now_ms.return_value, gateway._host.due_at_ms.return_value = 0, 1
    return gateway


def test_faults_in_a_row_bring_longer_pauses_and_only_the_thirtieth_a_reset():
    module = load("torpor_gateway.service")
    gateway = mock_gateway()
    gateway._step.side_effect = [OSError, OSError, None, *[OSError] * 40]
    with pytest.raises(OSError):
        module.Gateway.serve(gateway)
    pauses_ms = [call.args[0] for call in module.sleep_ms.call_args_list]
    assert pauses_ms[:5] == [10, 40, 10, 40, 90] and max(pauses_ms) < 10_000
    assert gateway._totals["faults"] == 2 + 30


def test_an_order_that_could_not_be_saved_counts_as_a_fault():
    module = load("torpor_gateway.service")
    gateway = mock_gateway()
    gateway._network.save.return_value = False
    module.Gateway._save(gateway, 0)
    assert gateway._totals["faults"] == 1


def test_an_interrupt_line_that_was_given_up_is_trusted_again_when_it_rises():
    pin = Mock()
    line = load("torpor_gateway.air.transceiver").InterruptLine(pin)
    line.works = False
    pin.irq.call_args.args[0](pin)
    assert line.works


@pytest.mark.parametrize(
    ("garbage_kib", "hearing", "collects", "works_on"),
    [
        (7, False, False, True),
        (9, False, True, False),
        (9, True, False, True),
        (19, True, False, False),
    ],
)
def test_garbage_is_never_collected_while_a_frame_arrives(garbage_kib, hearing, collects, works_on):
    gateway = Mock(_collect_by_ms=0, _garbage_bytes=lambda: 1024 * garbage_kib)
    gateway._air.is_hearing.return_value = hearing
    assert load("torpor_gateway.service").Gateway._sees_to_garbage(gateway, 1) != works_on
    assert gateway._collect.called == collects
