"""A node's life in a heap of a given size."""

from support.fleets import make_fleet
from support.updates import field_of, marked
from torpor.testbed.runner.network import Testbed

NODE_HEAP_KIB = 136  # an emulated ESP32 has over 141 kB, and smaller objects


def node_complaints(heap_kib):
    """It joins, runs, and meets a restarted gateway. A sound node prints nothing."""
    fleet = make_fleet({"sensor": ["battery", "chip-temperature"], "lifetime": "100 days"})
    complaints = []
    with Testbed(fleet, node_heap_bytes=heap_kib * 1024) as bed:
        bed.nodes["n0"].on_serial.append(complaints.append)
        bed.run(150)
        bed.gateway.press_reset()
        bed.run(150)
    if len(bed.observer.deliveries["n0"]) <= 15:
        complaints.append("too few readings")
    return complaints


def update_complaints(heap_kib):
    """It takes a new program by radio."""
    try:
        with field_of(testbed={"node_heap_bytes": heap_kib * 1024}) as field:
            field.updater.update(field.fleet, marked(71, ballast_bytes=2000))
            field.finish()
            assert field.next_values(count=1) == [71]
            return [error.line for error in field.bed.nodes["n0"].errors()]
    except AssertionError as error:
        return [error]
