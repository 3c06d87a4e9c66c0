"""Faults inside a node. Each function takes a Trial and an amount."""

import errno

from support.campaign import Stuck
from torpor.testbed.parts.flash import ERASE_US, PROGRAM_US
from torpor.testbed.runner.network import GATEWAY
from torpor.testbed.standin import wire
from torpor_node.boot.flash_map import BLOCK_BYTES, FIRST_SLOT_BLOCK, MARK_BYTES

OPERATIONS_IN_A_CYCLE = 200  # more than there are
OPERATIONS_UNTIL_JOINED = 800
FLASH_WRITES = (wire.FLASH_PROGRAM, wire.FLASH_ERASE)


def blink(trial, device):
    """Off, and on again a moment later. RTC memory may or may not survive."""
    trial.faults += 1
    device.power_off(keep_rtc_memory=trial.rng.random() < 0.5)
    trial.bed.clock.call_after(trial.rng.randrange(1000, 2_000_000), device.power_on)


def at_operation(trial, device, index, action, codes=None, limit_s=None):
    """Act at the device's `index`th operation from now, and run until that has happened."""
    left = [index + 1]

    def count(code, argument, data):
        left[0] -= codes is None or code in codes
        if not left[0]:
            left[0] = -1
            action(code)

    device.on_operation.append(count)
    trial.run_until(lambda: left[0] < 0, limit_s)
    device.on_operation.remove(count)


def _spread(amount, span):
    return [step * span // amount % span for step in range(amount)]


def power_lost_in_a_cycle(trial, amount):
    for number, step in enumerate(_spread(amount, OPERATIONS_IN_A_CYCLE)):
        device = trial.nodes[number % len(trial.nodes)]
        trial.await_state(device, "deep sleep")
        at_operation(trial, device, step, lambda _, device=device: blink(trial, device))
        if number % len(trial.nodes) == len(trial.nodes) - 1:
            trial.await_all(readings=2)


def power_lost_while_joining(trial, amount):
    for step in _spread(amount, OPERATIONS_UNTIL_JOINED):
        device = trial.rng.choice(trial.nodes)
        blink(trial, device)
        at_operation(trial, device, step, lambda _, device=device: blink(trial, device))
        trial.await_delivery(device)


def cut_in_a_flash_write(trial, device, index):
    def cut(code):
        duration_us = PROGRAM_US if code == wire.FLASH_PROGRAM else ERASE_US
        trial.bed.clock.call_after(trial.rng.randrange(duration_us), lambda: blink(trial, device))

    at_operation(trial, device, index, cut, FLASH_WRITES, 8 * trial.peak_age_s)
    trial.bed.run(3)


def power_lost_in_a_flash_write(trial, amount):
    """A start writes two checkpoints."""
    device = trial.nodes[0]
    for number in range(amount):
        device.press_reset()
        cut_in_a_flash_write(trial, device, number % 2)
        trial.await_all([device], readings=2)
    starts = [report["cold_starts"] for report in trial.events_of(device, "report")]
    if starts != sorted(starts) or starts[-1] < amount:
        trial.breach(f"state: the checkpoint was lost: {starts}")


def rtc_memory_spoilt(trial, amount):
    rng = trial.rng
    for number in range(amount):
        device = rng.choice(trial.nodes)
        trial.await_state(device, "deep sleep")
        good = bytearray(device.rtc_memory)
        good[rng.randrange(len(good))] ^= 1 << rng.randrange(8)
        forms = (b"", rng.randbytes(rng.randrange(2048)), good, good[: rng.randrange(len(good))])
        device.rtc_memory = bytes(forms[number % len(forms)])
        trial.faults += 1
        trial.await_delivery(device)


def brown_out_loop(trial, amount):
    """Every transmission pulls the supply down."""
    device, clock = trial.nodes[0], trial.bed.clock

    def sag(transmission):
        if transmission.sender == device.name:
            clock.call_after(3000, lambda: blink(trial, device))

    trial.bed.air.on_transmission.append(sag)
    trial.run_until(lambda: trial.faults >= amount, amount * 4 * 3600, 60)
    trial.bed.air.on_transmission.remove(sag)


def filesystem_full(trial, amount):
    for _ in range(amount):
        device = trial.rng.choice([*trial.nodes, trial.bed.gateway])
        device.flash.errno = trial.rng.choice((errno.ENOSPC, errno.EIO))
        device.hardware_seed = trial.rng.choice((None, 7)) if device in trial.nodes else None
        blink(trial, device)
        trial.bed.run(5)
        trial.await_delivery(device if device in trial.nodes else trial.nodes[0])
        device.flash.errno, device.hardware_seed = 0, None


def code_damaged(trial, amount):
    """A block of code reads as blank. The node cannot work, but must sleep until it is mended."""
    for number in range(amount):
        device = trial.rng.choice(trial.nodes)
        trial.await_state(device, "deep sleep")
        image = bytearray(device.flash.path.read_bytes())
        start = FIRST_SLOT_BLOCK * BLOCK_BYTES
        image[start + MARK_BYTES + 16 : start + BLOCK_BYTES] = b"\xff" * (
            BLOCK_BYTES - MARK_BYTES - 16
        )
        device.flash.path.write_bytes(image)
        trial.faults += 1
        trial.inspector.damaged.add(device.name)
        trial.bed.run(900)
        _reflash(trial, device, number + 2)


def _reflash(trial, device, generation):
    device.power_off()
    device.flash = trial.bed.fresh_flash(device.name, generation)
    device.power_on()
    trial.await_delivery(trial.nodes[0] if device.name == GATEWAY else device)


def erased_and_flashed_again(trial, amount):
    """The very same image, on a chip whose generator gives the same numbers at every boot."""
    for _ in range(amount):
        device = trial.rng.choice(trial.nodes)
        device.hardware_seed = 7
        trial.faults += 1
        _reflash(trial, device, 1)


def _for_a_while(trial, amount, switch, longest_s):
    for _ in range(amount):
        device = trial.rng.choice([*trial.nodes, trial.bed.gateway])
        radio = device.circuit.radio
        trial.faults += 1
        at_operation(
            trial, device, trial.rng.randrange(200), lambda _, r=radio: setattr(r, switch, True)
        )
        trial.bed.run(trial.rng.uniform(0, longest_s))
        setattr(radio, switch, False)
        trial.await_delivery(device if device in trial.nodes else trial.nodes[0])


def busy_stuck(trial, amount):
    _for_a_while(trial, amount, "busy_stuck", 120)


def interrupt_lost(trial, amount):
    _for_a_while(trial, amount, "irq_lost", 60)


def radio_resets_itself(trial, amount):
    for _ in range(amount):
        device = trial.rng.choice([*trial.nodes, trial.bed.gateway])

        def reset(_, name=device.name, radio=device.circuit.radio):
            trial.inspector.radio_resets[name] = radio.transfers
            radio.spontaneous_reset()

        trial.faults += 1
        at_operation(trial, device, trial.rng.randrange(OPERATIONS_IN_A_CYCLE), reset)
        trial.await_delivery(device if device in trial.nodes else trial.nodes[0])


def carrier_always_busy(trial, amount):
    """The node must get through all the same."""
    for _ in range(amount):
        device = trial.rng.choice(trial.nodes)
        device.circuit.radio.cad_always_busy = True
        trial.faults += 1
        for _ in range(3):
            trial.await_delivery(device)
        device.circuit.radio.cad_always_busy = False


_MOODY_SENSOR = """
import time
from machine import ADC

FIELDS = (("mood", "", 0),)

def read():
    mood = ADC(4).read_uv() // 1000
    while mood == 2:
        time.sleep_ms(500)
    return 1 // (mood - 1)
"""


def fleet_with_a_moody_sensor(site, folder):
    (folder / "sensor.py").write_text(_MOODY_SENSOR)
    node = {"sensor": ["battery", str(folder / "sensor.py")], "min_interval": "30 min"}
    return site.fleet(node)


def sensor_raises_or_hangs(trial, amount):
    """Its value is missing meanwhile, and comes back unaided: after a hang, within two days."""
    (device,) = trial.nodes

    def last_values():
        return trial.events_of(device, "reading")[-1]["values"]

    for mood in (1, 2) * amount:
        device.peripherals.analog_uv[4] = lambda mood=mood: 1000 * mood
        trial.faults += 1
        trial.await_delivery(device)
        if last_values()[0] is None or last_values()[1] is not None:
            trial.breach(f"sensor: the failure came out as {last_values()}")
        device.peripherals.analog_uv.clear()
        if mood == 2:  # the day that follows is much quicker to run without a gateway
            trial.bed.gateway.power_off()
            trial.bed.run(36 * 3600)
            trial.bed.gateway.power_on()
        if not trial.run_until(lambda: last_values()[1] is not None, 12 * 3600):
            raise Stuck("sensor: it was never tried again")


def counters_wrap(trial, amount):
    """The frame counter's low half, the end of a session, and the gateway's ticks."""
    gateway = trial.bed.gateway
    for _ in range(amount):
        device = trial.rng.choice(trial.nodes)
        for near_end in (lambda counter: counter | 0xFFFE, lambda _: 2**30):
            trial.edit_state(device, counter=near_end)
            trial.faults += 1
            for _ in range(4):
                trial.await_delivery(device)
        gateway.ticks_start_us = 1000 * 2**30 - trial.rng.randrange(120_000_000)
        gateway.press_reset()
        trial.faults += 1
        trial.bed.run(180)
    uptimes_ms = [
        event["now_ms"] for event in trial.events if event["boot"] == trial.events[-1]["boot"]
    ]
    if uptimes_ms != sorted(uptimes_ms) or uptimes_ms[-1] > 200_000:
        trial.breach("state: the gateway's uptime jumped")
