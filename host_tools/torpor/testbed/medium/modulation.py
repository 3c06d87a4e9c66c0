"""The settings of a LoRa signal, as the chip models read them from their registers."""

import math
from dataclasses import dataclass

from torpor.schedule.path_loss import SPREADING_FACTORS as SPREADING_FACTORS
from torpor.schedule.path_loss import sensitivity_dbm

PRIVATE_SYNC_WORD = 0x12
_NOISE_FIGURE_DB = 6

# How far a frame must lie above another signal to survive it, in dB.
CAPTURE_DB = 6  # one with the same chirps
# One in the same channel: a row for each wanted spreading factor from 7, a column for the other's.
# Measured by Croce et al. (doi 10.1109/LCOMM.2018.2797057), as the FLoRa simulator tables them.
_OVER_OTHER_FACTORS_DB = (
    (CAPTURE_DB, -8, -9, -9, -9, -9),
    (-11, CAPTURE_DB, -11, -12, -13, -13),
    (-15, -13, CAPTURE_DB, -13, -14, -15),
    (-19, -18, -17, CAPTURE_DB, -17, -18),
    (-22, -22, -21, -20, CAPTURE_DB, -20),
    (-25, -25, -25, -24, -23, CAPTURE_DB),
)
# These are assumed. They let a gateway's answer deafen a gateway that stands beside it.
_OVER_OTHER_CHIRPS_DB = -16  # the same factor, with another bandwidth or inverted
_OVER_NEAR_CHANNEL_DB = -60
_OVER_FAR_CHANNEL_DB = -88
_FAR_CHANNEL_HZ = 1_000_000


@dataclass(frozen=True, slots=True)
class Modulation:
    frequency_hz: int
    spreading_factor: int
    bandwidth_hz: int
    low_data_rate: bool
    coding_rate: int = 1  # 1 to 4 for 4/5 to 4/8
    preamble_symbols: int = 8
    explicit_header: bool = True
    crc: bool = True
    inverted_iq: bool = False
    sync_word: int = PRIVATE_SYNC_WORD

    def symbols_us(self, symbols: float) -> int:
        return round(symbols * (1_000_000 << self.spreading_factor) / self.bandwidth_hz)

    def airtime_us(self, length: int) -> int:
        """The data sheets' formula, for any settings."""
        sf = self.spreading_factor
        bits = 8 * length + 16 * self.crc - 4 * sf + 8 + 20 * self.explicit_header
        blocks = math.ceil(max(bits, 0) / (4 * (sf - 2 * self.low_data_rate)))
        return self.symbols_us(self.preamble_symbols + 12.25 + blocks * (self.coding_rate + 4))

    @property
    def noise_dbm(self) -> float:
        return -174 + 10 * math.log10(self.bandwidth_hz) + _NOISE_FIGURE_DB

    @property
    def sensitivity_dbm(self) -> float:
        return sensitivity_dbm(self.spreading_factor, self.bandwidth_hz)

    def least_lead_db(self, other: "Modulation") -> int:
        """How far a frame with these settings must lie above the other's, to survive it."""
        if not self.shares_spectrum(other):
            is_far = abs(self.frequency_hz - other.frequency_hz) >= _FAR_CHANNEL_HZ
            return _OVER_FAR_CHANNEL_DB if is_far else _OVER_NEAR_CHANNEL_DB
        if self.spreading_factor != other.spreading_factor:
            return _OVER_OTHER_FACTORS_DB[self.spreading_factor - 7][other.spreading_factor - 7]
        return CAPTURE_DB if self.same_chirps(other) else _OVER_OTHER_CHIRPS_DB

    def shares_spectrum(self, other: "Modulation") -> bool:
        apart_hz = abs(self.frequency_hz - other.frequency_hz)
        return 2 * apart_hz < self.bandwidth_hz + other.bandwidth_hz

    def same_chirps(self, other: "Modulation") -> bool:
        """Whether a receiver with these settings notices the other's symbols."""
        return (
            self.spreading_factor == other.spreading_factor
            and self.bandwidth_hz == other.bandwidth_hz
            and self.inverted_iq == other.inverted_iq
            and 4 * abs(self.frequency_hz - other.frequency_hz) <= self.bandwidth_hz
        )
