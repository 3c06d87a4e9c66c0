"""Updates on the testbed, judged by the readings that arrive and by what the flash holds."""

import json
import random
import re
from contextlib import contextmanager

from support.fleets import make_fleet
from torpor.image.program import build_program, program_in_slot
from torpor.image.settings import node_settings
from torpor.image.sources import WAKE_BUNDLE, node_sources
from torpor.testbed.runner.network import Testbed
from torpor.testbed.runner.updating import Updater
from torpor.testbed.standin.wire import FILESYSTEM_ADDRESS
from torpor.update.rollout import UNDER_WAY
from torpor_gateway.host.lines import encode_line
from torpor_node.boot.flash_map import BLOCK_BYTES, FIRST_SLOT_BLOCK, SECOND_SLOT_BLOCK, SLOT_BLOCKS

WAKE_FILE = f"{WAKE_BUNDLE}.py"
SAMPLE = "pack_values(take_sample(_0))"
NODE = {"lifetime": "2 years"}


def building(edit):
    """Programs whose bundled sources `edit` has changed."""

    def build(fleet, node, keys, generation, former=()):
        sources = node_sources(node, node_settings(fleet, node, keys, generation, former))
        edit(sources)
        return build_program(sources)

    return build


def rewritten(old, new, path=WAKE_FILE):
    """With no `path`, in whichever file has it."""

    def edit(sources):
        (found,) = (each for each in ([path] if path else sources) if old in sources[each])
        assert sources[found].count(old) == 1
        sources[found] = sources[found].replace(old, new)

    return building(edit)


def failing_in(function, how="1 // 0"):
    def edit(sources):
        (path,) = (path for path, text in sources.items() if f"def {function}(" in text)
        head = rf"(def {function}\(.*\):\n)"
        sources[path] = re.sub(head, rf"\1    {how}\n", sources[path])

    return building(edit)


def marked(mark, ballast_bytes=0):
    """Every reading is `mark`. The ballast cannot be compressed, and is never loaded."""

    def edit(sources):
        assert sources[WAKE_FILE].count(SAMPLE) == 1
        new = f"({SAMPLE} and pack_values([{mark}]))"
        sources[WAKE_FILE] = sources[WAKE_FILE].replace(SAMPLE, new)
        if ballast_bytes:
            sources["ballast.py"] = f"B = {random.Random(mark).randbytes(ballast_bytes)!r}\n"

    return building(edit)


class Field:
    """A joined network with an updater."""

    def __init__(self, bed):
        self.bed, self.fleet, self.updater = bed, bed.fleet, Updater(bed)
        self.values = {name: [] for name in bed.nodes}  # of each reading, its last
        names = {address: name for name, address in bed.keys.addresses.items()}

        def note(event):
            if event["event"] == "reading":
                self.values[names[event["node"]]].append(event["values"][-1])

        bed.observer.on_event.append(note)

    def order(self, **settings):
        command = {"command": "set", "node": 1, "weight_ppm": 0, "retired": False, "battery": 0}
        self.bed.gateway.send_serial(encode_line(json.dumps(command | settings)))

    def run_until(self, happened, within_s, step_s=10):
        end_s = self.bed.now_s + within_s
        while not happened() and self.bed.now_s < end_s:
            self.bed.run(step_s)
        return bool(happened())

    def finish(self, within_s=6 * 3600):
        transfers = self.updater.rollout.transfers.values()
        assert self.run_until(
            lambda: all(each.progress not in UNDER_WAY for each in transfers), within_s
        ), [(each.progress, each.sent_bytes, each.reason) for each in transfers]

    def next_values(self, name="n0", count=2, within_s=6 * 3600):
        values = self.values[name]
        before = len(values)
        assert self.run_until(lambda: len(values) >= before + count, within_s), "it has gone silent"
        return values[before : before + count]


@contextmanager
def field_of(*nodes, seed=1, testbed=(), join_within_s=3600, **network):
    fleet = make_fleet(*(NODE | node for node in nodes or [{}]), **{"timer": "auto"} | network)
    with Testbed(fleet, seed=seed, **dict(testbed)) as bed:
        field = Field(bed)
        assert field.run_until(
            lambda: all(len(values) > 1 for values in field.values.values()), join_within_s
        )
        yield field


def slot_address(block):
    return FILESYSTEM_ADDRESS + block * BLOCK_BYTES


def flip_bit(flash, address):
    flash.load(address, bytes([flash.read(address, 1)[0] ^ 1]))


def chosen_program(flash):
    """What the format says is to run: the slot of the lowest rank that is not rejected."""
    slots = [
        flash.read(slot_address(block), SLOT_BLOCKS * BLOCK_BYTES)
        for block in (FIRST_SLOT_BLOCK, SECOND_SLOT_BLOCK)
    ]
    return program_in_slot(min(slots, key=lambda slot: (slot[4] != 0xFF, slot[:4])))


def update_through(field, arm_cut):
    """One update of the first node, in which `arm_cut` may cut the power. Asserts that the node
    has only ever had the whole old or the whole new program, and runs one. Returns the progress."""
    node, values = field.bed.nodes["n0"], field.values["n0"]
    old, old_mark, start = chosen_program(node.flash), values[-1], len(values)
    mark = 72 if old_mark == 71 else 71
    (change,) = field.updater.update(field.fleet, marked(mark))
    at_cuts = []

    def note(state):
        if state == "off":
            at_cuts.append(chosen_program(node.flash))

    node.on_state.append(note)
    arm_cut()
    field.finish()
    field.next_values(count=1)
    node.on_state.remove(note)
    progress = field.updater.transfer("n0").progress
    new = change.edition.program
    assert all(program in (old, new) for program in at_cuts)
    assert chosen_program(node.flash) == (new if progress == "updated" else old)
    assert (values[-1] == mark) == (progress == "updated")
    assert {value for value in values[start:] if value < 1000} <= {mark, old_mark}
    return progress


def cut_after_awake(field, awake_s):
    """Cuts the first node's power once it has been out of deep sleep for so long."""
    node, clock = field.bed.nodes["n0"], field.bed.clock
    left_us, since_us, alarm = round(awake_s * 1e6), 0, None

    def cut():
        node.on_state.remove(note)
        node.power_off()
        clock.call_after(1_000_000, node.power_on)

    def note(state):
        nonlocal left_us, since_us, alarm
        if alarm and state == "deep sleep":
            alarm.cancel()
            left_us, alarm = left_us - (clock.now_us - since_us), None
        elif not alarm and state == "booting":
            since_us, alarm = clock.now_us, clock.call_after(left_us, cut)

    node.on_state.append(note)
