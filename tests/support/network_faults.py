"""Faults of the gateway, the air and the neighbours. Each function takes a Trial and an amount."""

import itertools
from dataclasses import replace

from support import node_faults
from support import reference_protocol as reference
from support.campaign import Site
from support.fleets import AMPLE, join_eagerly
from torpor.plan import plan_fleet
from torpor.schedule.path_loss import reach_m, sensitivity_dbm
from torpor.testbed.runner.network import GATEWAY
from torpor_gateway.host.lines import encode_line

UNLIMITED_FAR = Site("SF12 at 500 kHz, no limit", 10, {"region": "US915", "spreading_factor": 12})
_OUTSIDER = (3.0, 0.0)  # nearer to the gateway than any node, so that it is always heard


def gateway_off(trial, hours):
    trial.bed.gateway.power_off()
    trial.faults += 1
    trial.bed.run(3600 * hours)
    trial.bed.gateway.power_on()


def _check_nobody_joined_since(trial, start):
    if any(event["event"] == "join" for event in trial.events[start:]):
        trial.breach("state: the gateway has lost a session")


def gateway_restarts(trial, amount):
    start = len(trial.events)
    for _ in range(amount):
        node_faults.blink(trial, trial.bed.gateway)
        trial.bed.run(trial.rng.uniform(3, trial.peak_age_s))
    trial.await_all()
    _check_nobody_joined_since(trial, start)


def gateway_replaced(trial, amount):
    """By a spare that was flashed from the same image."""
    gateway = trial.bed.gateway
    for _ in range(amount):
        gateway.power_off()
        gateway.flash = trial.bed.fresh_flash(GATEWAY)
        gateway.power_on()
        trial.faults += 1
        trial.await_all()


def gateway_cut_in_a_write(trial, amount):
    """In an entry of its journal, or in the files that a start writes. All is then replayed."""
    bed, start, uplinks = trial.bed, len(trial.events), {}
    bed.air.on_transmission.append(lambda sent: uplinks.update({sent.sender: sent.payload}))
    for number in range(amount):
        if number % 2:
            bed.gateway.press_reset()
        write = trial.rng.randrange(40) if number % 2 else 0
        node_faults.cut_in_a_flash_write(trial, bed.gateway, write)
        for name in uplinks.keys() & bed.nodes:
            _send(trial, uplinks[name])
    trial.await_all()
    _check_nobody_joined_since(trial, start)


def fleet_on_native_usb(site, folder):
    return site.fleet({"count": 2}, gateway="xiao-s3-wio", timer="jittered")


def host_gone(trial, gaps):
    """It leaves DTR raised. Nodes must get their answers, and the host later all their readings."""
    bed, frames = trial.bed, []
    bed.air.on_transmission.append(frames.append)
    bed.gateway.serial.host_leaves()
    trial.faults += 1
    start, left_s = len(trial.events), bed.now_s
    bed.run(gaps * trial.peak_age_s)
    bed.air.on_transmission.remove(frames.append)
    bed.gateway.serial.host_returns()
    bed.gateway.send_serial(encode_line('{"command":"replay","seq":0}'))
    bed.run(10)
    uplinks = [each for each in frames if each.sender != GATEWAY]
    asked = sum(each.payload[0] & 1 for each in uplinks)
    answered = sum(each.payload[0] & 0xF8 == reference.FEEDBACK for each in frames)
    readings = sum(event["event"] == "reading" for event in trial.events[start:])
    if answered < 0.9 * asked or readings < 0.95 * len(uplinks):
        trial.breach(
            f"recovery: {answered} answers to {asked} requests, and {readings} readings "
            f"of {len(uplinks)}, with the host gone for {bed.now_s - left_s:.0f} s"
        )


def one_way_link(trial, gaps):
    """The node keeps delivering, also through a restart of the gateway, and the host is told.

    It cannot learn its margin, so its pace is that of a node which needs full power.
    """
    bed, device = trial.bed, trial.nodes[0]
    network = bed.fleet.network
    loss_db = network.power_dbm - sensitivity_dbm(network.spreading_factor, network.bandwidth_hz)
    far = replace(bed.fleet.nodes[0], distance_m=reach_m(loss_db - 12, network.frequency_hz))
    gap_s = plan_fleet(replace(bed.fleet, groups=(far,))).peak_age_s
    deliveries = bed.observer.deliveries[device.name]
    bed.air.deaf.add(device.name)
    trial.faults += 1
    for _ in range(2):
        before = len(deliveries)
        bed.run(gaps / 2 * gap_s)
        if len(deliveries) - before < 0.8 * gaps / 2:
            trial.breach(f"recovery: {len(deliveries) - before} readings in {gaps / 2} gaps")
        node_faults.blink(trial, bed.gateway)

    def verdicts():
        return [event["one_way"] for event in trial.events_of(device, "link")]

    trial.run_until(verdicts)
    bed.air.deaf.clear()
    if not trial.run_until(lambda: verdicts() == [True, False]):
        trial.breach(f"state: the host was told {verdicts()} of a one-way link")


def big_fleet(count):
    return lambda site, folder: site.fleet({"count": count, "lifetime": "2 years"})


def switched_on_at_once(trial, amount):
    trial.bed.gateway.power_on()
    for device in trial.nodes:
        device.power_on()
    trial.faults += 1


def fleet_sharing_the_channel(site, folder):
    return site.fleet({"count": 3, **AMPLE}, timer="exponential")


def eager_joining(fleet):
    return {"adjust": join_eagerly}


def half_the_nodes_leave(trial, amount):
    for device in trial.nodes[1::2]:
        device.power_off()
        trial.gone.add(device.name)
        trial.faults += 1


def lossy_air(trial, minutes):
    trial.bed.air.loss = 0.3
    trial.faults += 1
    trial.bed.run(60 * minutes)
    trial.bed.air.loss = 0.0


def hidden_nodes(trial, minutes):
    trial.bed.air.hidden = {frozenset(pair) for pair in itertools.combinations(trial.bed.nodes, 2)}
    trial.faults += 1
    trial.bed.run(60 * minutes)
    trial.bed.air.hidden = set()


def _send(trial, frame):
    trial.faults += 1
    sent = trial.bed.air.inject(frame, trial.bed.fleet.network, _OUTSIDER)
    trial.bed.run(trial.rng.uniform(3, 6) * (sent.end_us - sent.start_us) / 1e6 + 0.1)


def foreign_traffic(trial, amount):
    """Noise of any length, and a Torpor network that uses our addresses under other keys."""
    rng = trial.rng
    for number in range(amount):
        master_key, address = rng.randbytes(16), rng.randrange(1, 5)
        sender = reference.sender(master_key, address)
        frames = (
            rng.randbytes(rng.randrange(1, 256)),
            bytes([rng.randrange(0x40, 0x68)]) + rng.randbytes(rng.randrange(40)),
            reference.join(master_key, address, rng.randbytes(8)),
            reference.uplink(master_key, sender, number, reference.report(100, 1, 0), flags=3),
        )
        _send(trial, frames[number % len(frames)])


def tampered_frames(trial, amount):
    """Replayed, altered, cut short or under another key; half of them just after a restart."""
    rng, bed = trial.rng, trial.bed
    recorded = []

    def record(transmission):
        if transmission.sender != "outsider":
            recorded.append(transmission.payload)

    bed.air.on_transmission.append(record)
    for device in trial.nodes:
        device.press_reset()  # so that joins and offers are recorded too
    trial.await_all(readings=3)
    bed.air.on_transmission.remove(record)
    trial.await_all()
    for number in range(amount):
        if number % 40 == 20:
            bed.gateway.press_reset()
            bed.run(2)
        frame = rng.choice(recorded)
        altered = bytearray(frame)
        altered[rng.randrange(len(frame))] ^= 1 << rng.randrange(8)
        ours = reference.sender(bed.keys.master_key, rng.randrange(1, 5))
        frames = (
            frame,
            frame,
            bytes(altered),
            frame[: rng.randrange(1, len(frame))],
            reference.uplink(rng.randbytes(16), ours, rng.randrange(100), b"\x07"),
        )
        _send(trial, frames[number % len(frames)])


def uplinks_echoed(trial, amount):
    """Each delivered uplink is sent again at once, while it is still the newest."""
    bed, uplinks = trial.bed, {}
    bed.air.on_transmission.append(lambda sent: uplinks.update({sent.sender: sent.payload}))
    for _ in range(amount):
        device = trial.rng.choice(trial.nodes)
        trial.await_delivery(device)
        _send(trial, uplinks[device.name])


def join_replayed(trial, amount):
    """Each draws an offer, as far as the gateway's duty limit lets it."""
    frame = reference.join(trial.bed.keys.master_key, 9, bytes(8))
    for _ in range(amount):
        _send(trial, frame)


def fleet_at_its_duty_limit(site, folder):
    return site.fleet({"count": 2, **AMPLE})


def pressing_the_duty_limit(trial, hours):
    """Sleep clocks run 5 % fast, nodes believe a rate a hundred times too high, all restart."""
    bed = trial.bed
    for device in trial.nodes:
        device.sleep_clock_ratio = 0.95
    for _ in range(hours):
        for device in trial.nodes:
            trial.edit_state(
                device, mean_sleep_ms=lambda _: 500, review_at_ms=lambda ms: ms + 4_000_000
            )
        bed.run(4000)
        for device in (*trial.nodes, bed.gateway):
            device.power_off(keep_rtc_memory=True)
            device.power_on()
        trial.faults += 2 * len(trial.nodes) + 1
    for device in trial.nodes:
        device.sleep_clock_ratio = 1.0
