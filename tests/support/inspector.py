"""Watches a testbed for what must never happen, whatever the fault."""

from collections import defaultdict, deque
from functools import partial

from support import reference_protocol as reference
from support.reference_protocol import BROADCAST, FEEDBACK, JOIN, OFFER, UPLINK
from torpor.testbed.runner.network import GATEWAY
from torpor_core.radio.airtime import airtime_us

HOUR_US = 3_600_000_000
_LONGEST_AWAKE_S = 20  # the watchdog's time, two boots and the maintenance window, at SF7


class Inspector:
    """`breaches` lists what went wrong, each starting with the name of the rule."""

    def __init__(self, bed):
        self.breaches = []
        self.frames = 0
        self.fullest_hour = 0.0  # as a share of the legal limit
        # By name, the radio's count of transfers when it last reset itself. If that was during
        # or after the firmware's last command, the firmware cannot know that it is awake.
        self.radio_resets = {}
        self.damaged = set()  # names of devices whose code has been spoilt
        self._bed = bed
        self._master_key = bed.keys.master_key
        self._sealed = {}  # frame by key and nonce
        self._sessions = defaultdict(dict)  # by address: the last counter under each key
        self._requests = deque(maxlen=16)  # what an offer or a feedback may be answering
        self._uplinks = deque(maxlen=16)
        self._broadcast_keys = deque(maxlen=4)
        self._hours = defaultdict(deque)
        self._hour_us = defaultdict(int)
        self._awake_since_s = {}
        self._dozing_since_s = {}  # in light sleep, with the radio on
        network = bed.fleet.network
        self._frame_s = airtime_us(255, network.spreading_factor, network.bandwidth_hz) / 1e6
        bed.air.on_transmission.append(self._see_frame)
        for device in bed.nodes.values():
            device.on_state.append(lambda state, device=device: self._see_state(device, state))

    def conclude(self):
        for device in self._bed.nodes.values():
            self._see_state(device, "off")
        for device in (self._bed.gateway, *self._bed.nodes.values()):
            for error in device.errors():
                if error.is_crash and device.name not in self.damaged:
                    self.breaches.append(f"crash: {device.name}: {error.traceback}")
        self.breaches += [f"forgery: accepted {event}" for event in self._bed.observer.unexplained]
        return self.breaches

    def _see_state(self, device, state):
        now_s = self._bed.now_s
        since_s = self._awake_since_s.pop(device.name, now_s)
        if state not in ("off", "deep sleep", "light sleep"):
            self._awake_since_s[device.name] = since_s
        elif now_s - since_s > _LONGEST_AWAKE_S + 3 * self._frame_s:
            self.breaches.append(f"awake: {device.name} for {now_s - since_s:.0f} s")
        radio = device.circuit.radio
        unknown = radio.transfers - self.radio_resets.get(device.name, -2) <= 1
        left_on = not (radio.asleep or radio.busy_stuck or unknown)
        dozed_s = now_s - self._dozing_since_s.pop(device.name, now_s)
        if left_on and state == "light sleep":  # as it may be while a frame is on the air
            self._dozing_since_s[device.name] = now_s
        if (left_on and state == "deep sleep") or dozed_s > 1.1 * self._frame_s:
            self.breaches.append(f"awake: the radio of {device.name} at {now_s:.0f} s")

    def _see_frame(self, transmission):
        frame = transmission.payload
        if transmission.sender == GATEWAY or transmission.sender in self._bed.nodes:
            self.frames += 1
            self._count_airtime(transmission)
            self._check_nonce(transmission.sender, frame)
        if len(frame) >= 12 and frame[0] & 0xF8 in (JOIN, UPLINK):
            self._requests.appendleft(frame)

    def _count_airtime(self, transmission):
        name, hour = transmission.sender, self._hours[transmission.sender]
        hour.append((transmission.end_us, transmission.end_us - transmission.start_us))
        self._hour_us[name] += hour[-1][1]
        while hour[0][0] < transmission.end_us - HOUR_US:
            self._hour_us[name] -= hour.popleft()[1]
        share = self._hour_us[name] / HOUR_US / self._bed.fleet.network.duty_cycle
        if share > 1 >= self.fullest_hour:
            self.breaches.append(f"duty: {name} at {self._bed.now_s:.0f} s")
        self.fullest_hour = max(self.fullest_hour, share)

    def _check_nonce(self, sender, frame):
        for key, nonce, note in self._candidates(frame):
            if reference.unseal(key, nonce, frame) is not None:
                # A join encrypts nothing, so the same one twice gives nothing away.
                earlier = self._sealed.get((key, nonce))
                if earlier and (frame[0] != JOIN or earlier != frame):
                    self.breaches.append(f"nonce: {sender} used {nonce.hex()} twice")
                self._sealed[key, nonce] = frame
                note()
                return
        self.breaches.append(f"nonce: {sender} sent {frame.hex()}, which no known key opens")

    def _candidates(self, frame):
        """Keys and nonces that could have sealed the frame, each with what to note if they did."""
        kind = frame[0] & 0xF8
        if kind == JOIN:
            yield self._device_key(frame), reference.join_nonce(frame), lambda: None
        elif kind == UPLINK:
            sessions = self._sessions[frame[1:3]]
            for key, last_counter in reversed(sessions.items()):
                high = last_counter >> 16
                for guess in (high, high + 1, 0, 0x3FFF):
                    counter = guess << 16 | int.from_bytes(frame[4:6])
                    yield (
                        key,
                        reference.nonce(UPLINK, counter),
                        partial(self._note_uplink, sessions, key, counter),
                    )
        elif kind == FEEDBACK:
            for key, counter in self._uplinks:
                yield key, reference.nonce(FEEDBACK, counter), lambda: None
        elif kind == OFFER:
            for request in self._requests:
                key = reference.session_key(self._device_key(request), frame, request)
                yield key, reference.nonce(OFFER), partial(self._note_offer, request, key, frame)
        elif kind == BROADCAST:
            for key in self._broadcast_keys:
                yield key, reference.nonce(BROADCAST, int.from_bytes(frame[1:5])), lambda: None

    def _device_key(self, frame):
        return reference.device_key(self._master_key, int.from_bytes(frame[1:3]))

    def _note_uplink(self, sessions, key, counter):
        del sessions[key]  # so that the key in use is tried first
        sessions[key] = counter
        self._uplinks.appendleft((key, counter))

    def _note_offer(self, request, key, offer):
        self._sessions[request[1:3]].setdefault(key, 0)
        broadcast_key = reference.broadcast_key(self._master_key, offer)
        if broadcast_key not in self._broadcast_keys:
            self._broadcast_keys.appendleft(broadcast_key)
