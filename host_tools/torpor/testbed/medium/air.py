"""The air, in virtual time. docs/reference/radios.md lists its assumptions."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from torpor.radio.network import Network
from torpor.schedule.path_loss import path_loss_db
from torpor.testbed.medium.clock import Alarm, Clock
from torpor.testbed.medium.fading import Fading
from torpor.testbed.medium.modulation import CAPTURE_DB, Modulation
from torpor_core.radio.airtime import LOW_DATA_RATE_SYMBOL_US, symbol_time_us

Position = tuple[float, float]  # metres

_LOCK_SYMBOLS = 5  # of the preamble; the ones before may be missed or spoilt
_CAD_MISS_FLOOR = 0.002
_CAD_FADE_DB = 0.7  # misses rise to a half over a few times this, towards the sensitivity


@dataclass(eq=False, slots=True)
class Transmission:
    sender: str
    payload: bytes
    start_us: int
    end_us: int  # moves forward if the sender breaks off
    modulation: Modulation
    position: Position
    power_dbm: float
    whole: bool = True
    overlaps: list["Transmission"] = field(default_factory=list, repr=False)

    def after_preamble_us(self, symbols: float) -> int:
        return self.start_us + self.modulation.symbols_us(
            self.modulation.preamble_symbols + symbols
        )


class Station(Protocol):
    """What the air needs of a radio."""

    name: str
    position: Position
    antenna_loss_db: float

    def on_preamble(self) -> None: ...

    def on_header(self, transmission: Transmission) -> None: ...

    def on_frame(self, payload: bytes, intact: bool, rssi_dbm: float, snr_db: float) -> None: ...

    def on_lost_lock(self) -> None: ...


@dataclass(slots=True)
class _Reception:
    modulation: Modulation
    locked: Transmission | None = None
    alarms: tuple[Alarm, ...] = ()

    def unlock(self) -> None:
        self.locked = None
        for alarm in self.alarms:
            alarm.cancel()


class Air:
    """Only radios that are receiving are known to it, so sleeping ones cost nothing."""

    def __init__(self, clock: Clock, rng: random.Random) -> None:
        self.loss = 0.0  # the probability that a receiver misses a frame altogether
        self.hidden: set[frozenset[str]] = set()  # pairs of names that cannot hear each other
        self.deaf: set[str] = set()  # names of those that are heard, but hear nothing
        self.extra_loss_db: dict[str, float] = {}  # by name: on every path to or from it
        self.fading: Fading | None = None
        # Given a path's two ends and the time in s, what it takes on top, in dB.
        self.replayed_loss_db: Callable[[str, str, float], float] | None = None
        self.on_transmission: list[Callable[[Transmission], None]] = []  # called as one starts
        self._clock = clock
        self._rng = rng
        self._active: dict[Transmission, Alarm] = {}
        self._receptions: dict[Station, _Reception] = {}

    @property
    def active(self) -> list[Transmission]:
        return list(self._active)

    def inject(
        self, payload: bytes, network: Network, position: Position, sender: str = "outsider"
    ) -> Transmission:
        """Put any bytes on the network's channel, now."""
        sf, bandwidth_hz = network.spreading_factor, network.bandwidth_hz
        slow = symbol_time_us(sf, bandwidth_hz) >= LOW_DATA_RATE_SYMBOL_US
        modulation = Modulation(network.frequency_hz, sf, bandwidth_hz, slow)
        return self.transmit(sender, position, payload[:255], modulation, network.power_dbm)

    def transmit(
        self, sender: str, position: Position, payload: bytes, modulation: Modulation, dbm: float
    ) -> Transmission:
        now_us = self._clock.now_us
        end_us = now_us + modulation.airtime_us(len(payload))
        new = Transmission(sender, bytes(payload), now_us, end_us, modulation, position, dbm)
        for other in self._active:
            other.overlaps.append(new)
            new.overlaps.append(other)
        self._active[new] = self._clock.call_at(end_us, lambda: self._end(new))
        for station, reception in self._receptions.items():
            self._offer(station, reception, new)
        for callback in self.on_transmission:
            callback(new)
        return new

    def break_off(self, transmission: Transmission) -> None:
        if transmission in self._active:
            self._active[transmission].cancel()
            transmission.whole = self._clock.now_us >= transmission.end_us
            transmission.end_us = self._clock.now_us
            self._end(transmission)

    def listen(self, station: Station, modulation: Modulation) -> None:
        reception = self._receptions[station] = _Reception(modulation)
        for transmission in self._active:
            self._offer(station, reception, transmission)

    def stop_listening(self, station: Station) -> None:
        if reception := self._receptions.pop(station, None):
            reception.unlock()

    def rssi_dbm(self, station: Station, modulation: Modulation) -> float:
        signals_mw = sum(
            10 ** (self._received_dbm(station, each) / 10)
            for each in self._active
            if each.modulation.shares_spectrum(modulation)
        )
        return 10 * math.log10(signals_mw + 10 ** (modulation.noise_dbm / 10))

    def cad_notices(self, station: Station, modulation: Modulation, signal: Transmission) -> bool:
        """For a signal that lasted long enough; the chip model judges that."""
        margin_db = self._received_dbm(station, signal) - modulation.sensitivity_dbm
        if not modulation.same_chirps(signal.modulation) or margin_db < -10:
            return False
        miss = _CAD_MISS_FLOOR + 1 / (1 + math.exp(min(margin_db / _CAD_FADE_DB, 50)))
        return self._rng.random() >= miss

    def _received_dbm(self, station: Station, signal: Transmission) -> float:
        if station.name in self.deaf or frozenset((station.name, signal.sender)) in self.hidden:
            return -math.inf
        distance_m = math.dist(station.position, signal.position)
        loss_db = path_loss_db(distance_m, signal.modulation.frequency_hz)
        if self.extra_loss_db:
            loss_db += sum(self.extra_loss_db.get(end, 0) for end in (station.name, signal.sender))
        if self.fading:
            loss_db += self.fading.loss_db(station.name, signal.sender, signal.start_us / 1e6)
        if self.replayed_loss_db:
            loss_db += self.replayed_loss_db(station.name, signal.sender, signal.start_us / 1e6)
        return signal.power_dbm - loss_db - station.antenna_loss_db

    def _offer(self, station: Station, reception: _Reception, signal: Transmission) -> None:
        """Lock on to a signal if enough of its preamble is left."""
        own, now_us = reception.modulation, self._clock.now_us
        if now_us > signal.after_preamble_us(-_LOCK_SYMBOLS):
            return
        if not own.same_chirps(signal.modulation) or own.sync_word != signal.modulation.sync_word:
            return
        dbm = self._received_dbm(station, signal)
        if dbm < own.sensitivity_dbm:
            return
        if (held := reception.locked) and (
            now_us > held.after_preamble_us(0)
            or dbm < self._received_dbm(station, held) + CAPTURE_DB
        ):
            return
        if self.loss and self._rng.random() < self.loss:
            return
        reception.unlock()
        reception.locked = signal
        reception.alarms = (
            self._clock.call_after(own.symbols_us(_LOCK_SYMBOLS), station.on_preamble),
            self._clock.call_at(signal.after_preamble_us(12.25), lambda: station.on_header(signal)),
        )

    def _end(self, signal: Transmission) -> None:
        del self._active[signal]
        for station, reception in list(self._receptions.items()):
            if reception.locked is not signal:
                continue
            reception.unlock()
            if signal.end_us < signal.after_preamble_us(12.25):
                station.on_lost_lock()
            else:
                self._deliver(station, reception.modulation, signal)
            if self._receptions.get(station) is reception:
                for other in self._active:
                    self._offer(station, reception, other)
        signal.overlaps.clear()  # or a busy channel would keep its whole history alive

    def _deliver(self, station: Station, own: Modulation, signal: Transmission) -> None:
        dbm = self._received_dbm(station, signal)
        interference_mw = 0.0
        for other in signal.overlaps:
            if other.end_us > signal.after_preamble_us(-_LOCK_SYMBOLS):
                rejection_db = CAPTURE_DB - own.least_lead_db(other.modulation)
                interference_mw += 10 ** ((self._received_dbm(station, other) - rejection_db) / 10)
        intact = (
            signal.whole
            and 10 ** ((dbm - CAPTURE_DB) / 10) >= interference_mw
            and own.low_data_rate == signal.modulation.low_data_rate
            and own.explicit_header == signal.modulation.explicit_header
        )
        payload = signal.payload if intact else self._rng.randbytes(len(signal.payload))
        snr_db = dbm - 10 * math.log10(interference_mw + 10 ** (own.noise_dbm / 10))
        # Without a CRC the receiver cannot tell that the bytes are wrong.
        station.on_frame(payload, intact or not signal.modulation.crc, dbm, snr_db)
