"""The testbed's times with released firmware, for setting beside an emulated ESP32's.

The emulator, a fork of Espressif's QEMU, ran the releases' images on stock MicroPython 1.28.0.
"""

import re
from collections import defaultdict
from functools import cache
from itertools import pairwise
from statistics import median

from support.released import SECOND, image_of, mixed_testbed, released_builds
from torpor.fleet import parse_fleet
from torpor.fleet.keys import seeded_keys
from torpor.image.bundle.compiler import compile_mpy
from torpor.testbed.runner.network import GATEWAY, Testbed
from torpor.testbed.runner.wakes import mean_wake, record_wakes
from torpor.testbed.standin.wire import FLASH_PROGRAM

FLEET = """
[network]
region = "EU868"
[[node]]
name = "n"
board = "heltec-v3"
battery = "2600 mAh"
lifetime = "100 days"
"""
_JOINED = 2  # the checkpoints that a freshly flashed node has written before its first wake
# From a reset until the code is loaded: layout, checkpoints, and the emulator's ms.
BOOTS = [
    ("only deepsleep", 0, 84.8),
    ("one bundle", 0, 125),
    ("one bundle, readsize=256", 0, 120),
    ("u names", _JOINED, 207),
    ("u names", 6, 266),
    ("release", _JOINED, 312),
    ("release", 3, 380),
    ("release", 6, 450),
    ("release", 20, 439),
]
# The second release's wakes: ms awake and in light sleep, where the emulator's are known.
WAKES = {
    "plain": (26.8, 54.0),
    "listening": (50.6, 91.8),
    "with a checkpoint": (85.5, None),
    "with a review": (109, None),
    "with review and report": (183, None),
    "mean": (43.5, 63.5),
    "mean with an SX1276": (36.1, 48.6),
}
# Its boot in ms, by whether the ROM's log is silent and by the pages of NVS.
CUT_BOOTS = {
    (False, 6): 112.2,
    (True, 6): 91.4,
    (False, 2): 107.0,
    (False, 0): 104.2,
    (True, 0): 83.4,
}
_JOINING_WAKES = 4
_KINDS = {(0x48, False): "plain", (0x49, False): "listening", (0x48, True): "with a checkpoint"}
_BUILT_INS = re.compile(r"\b(from|import) (binascii|cryptolib|hashlib|machine|os|struct|time)\b")
_TWO_LINES = "from torpor_wake import SETTINGS, run_node\nrun_node(SETTINGS)\n"
_REMOUNT = """import vfs, flashbdev
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(flashbdev.bdev, readsize=256), "/")
"""


@cache
def _release():
    return released_builds(FLEET, seeded_keys(parse_fleet(FLEET), 1))["n"]


def _with_u_names(source):
    def rename(found):
        word, name = found.groups()
        return f"from u{name}" if word == "from" else f"import u{name} as {name}"

    return _BUILT_INS.sub(rename, source)


def _files(layout):
    if layout == "only deepsleep":
        return {"main.py": b"import umachine\numachine.deepsleep(1000)\n"}
    if layout == "release":
        return _release()["files"]
    sources = {path: _with_u_names(text) for path, text in _release()["sources"].items()}
    if layout.startswith("one bundle"):
        sources = {
            "main.py": _REMOUNT * ("readsize" in layout) + _TWO_LINES,
            "torpor_wake.py": sources["torpor_wake.py"] + "\n" + sources["torpor_settings.py"],
        }
    main = sources.pop("main.py").encode()
    return {"main.py": main} | {
        path.replace(".py", ".mpy"): compile_mpy(path, text) for path, text in sources.items()
    }


def boot_ms(bed, layout, checkpoints):
    """`bed` is a switched-off testbed of FLEET."""
    device, loaded_s, began_s = bed.nodes["n"], [], bed.now_s
    bed.put_filesystem(device, image_of(_files(layout), checkpoints))
    device.on_state[:] = [lambda state: loaded_s.append(bed.now_s) if state == "awake" else None]
    device.power_on()
    while not loaded_s:
        bed.run(0.05)
    device.power_off()
    return 1000 * (loaded_s[0] - began_s)


def bare_testbed():
    images = dict.fromkeys(("n", GATEWAY), image_of(_files("only deepsleep")))
    return Testbed(parse_fleet(FLEET), seed=1, filesystems=images, switch_on=False)


def exchanges(duration_s, text=FLEET, **options):
    """The release at work: its ordinary wakes, and the gateway's median turnaround in ms."""
    with mixed_testbed(text, "all", **options) as bed:
        wakes, sent = record_wakes(next(iter(bed.nodes.values())), bed.clock), []
        bed.air.on_transmission.append(sent.append)
        bed.run(duration_s)
    gaps_us = [
        answer.start_us - uplink.end_us
        for uplink, answer in pairwise(sent)
        if answer.sender == GATEWAY != uplink.sender and answer.start_us < uplink.end_us + 100_000
    ]
    return wakes, median(gaps_us) / 1000


def second_release(board="heltec-v3", lifetime="2 years"):
    text = FLEET.replace("heltec-v3", board).replace("100 days", lifetime)
    text = text.replace("[[node]]", 'timer = "auto"\n[[node]]')
    return mixed_testbed(text, "all", release=SECOND)


def _wakes_by_kind(count, **node):
    """Each under "mean" too. These fleets have the mix of wakes that the emulator's had."""
    with second_release(**node) as bed:
        device, first_bytes, saving = bed.nodes["n"], {}, set()
        wakes = record_wakes(device, bed.clock)
        bed.air.on_transmission.append(
            lambda frame: frame.sender == "n" and first_bytes.update({len(wakes): frame.payload[0]})
        )
        device.on_operation.append(
            lambda code, *_: code == FLASH_PROGRAM and saving.add(len(wakes))
        )
        while len(wakes) < _JOINING_WAKES + count:
            bed.run(60)
    kinds = defaultdict(list)
    for number, wake in list(enumerate(wakes))[_JOINING_WAKES:][:count]:
        kind = _KINDS.get((first_bytes[number], number in saving))
        if first_bytes[number] == 0x4F:
            kind = "with review and report"
        elif kind == "plain" and wake.work_s["importing"] > min(
            w.work_s["importing"] for w in wakes
        ):
            kind = "with a review"
        kinds[kind].append(wake)
        kinds["mean"].append(wake)
    return kinds


def wakes_ms():
    """The testbed's figures for WAKES."""
    kinds = _wakes_by_kind(37)
    kinds["mean with an SX1276"] = _wakes_by_kind(64, board="lilygo-t3-v161", lifetime="93 days")[
        "mean"
    ]
    times_s = {kind: mean_wake(kinds[kind]).state_s for kind in WAKES}
    return {
        kind: (1000 * each["awake"], 1000 * each["light sleep"]) for kind, each in times_s.items()
    }


def cut_boots_ms():
    """The testbed's figures for CUT_BOOTS."""
    found = {}
    with second_release("lilygo-t3-v161", "60 days") as bed:
        device = bed.nodes["n"]
        wakes, (nvs, *others) = record_wakes(device, bed.clock), device.flash.partitions
        bed.run(1)
        while device.state != "deep sleep":
            bed.run(1)
        for is_silent, pages in CUT_BOOTS:
            device.peripherals.registers[0x3FF480B0] = 0x0028_0028 | 0x0001_0001 * is_silent
            device.flash.partitions = [nvs._replace(size=4096 * pages), *others]
            count = len(wakes) + 2
            while len(wakes) < count:
                bed.run(1)
            found[is_silent, pages] = 1000 * wakes[-1].loaded_s
    return found
