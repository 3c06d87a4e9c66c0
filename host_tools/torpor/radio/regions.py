"""Radio rules by region. They come from secondary sources, and are no legal advice.

Power limits are at the radio's pin, for an antenna of no more gain than a dipole.
"""

import math
from dataclasses import dataclass

from torpor.errors import TorporError

DEFAULT_REGION = "EU868"
BANDWIDTHS_HZ = (125_000, 250_000, 500_000)


@dataclass(frozen=True, slots=True)
class Band:
    low_hz: int
    high_hz: int
    max_power_dbm: int
    duty_cycle: float = 1.0
    dwell_s: float | None = None  # the longest transmission of a signal under 500 kHz wide
    pause_s: float = 0.0
    # Where the rules have become stricter: what fleet files that are in use may still ask for.
    former_power_dbm: int | None = None
    rounded_up_db: float = 0.0  # by which `max_power_dbm` lies above the limit

    def longest_frame_s(self, bandwidth_hz: int) -> float | None:
        return self.dwell_s if bandwidth_hz < BANDWIDTHS_HZ[-1] else None


@dataclass(frozen=True, slots=True)
class Region:
    name: str
    default_frequency_hz: int
    bandwidths_hz: tuple[int, ...]  # the first is the default
    bands: tuple[Band, ...]
    channel_step_hz: int = 1
    energy_sense_s: float = 0.0
    energy_threshold_dbm: int = -80

    def band_for(self, frequency_hz: int, bandwidth_hz: int) -> Band:
        """The band that holds the whole signal."""
        if frequency_hz % self.channel_step_hz:
            raise TorporError(
                f"channels in {self.name} lie on multiples of {self.channel_step_hz // 1000} kHz; "
                f"use one such as {_megahertz(self.default_frequency_hz)} MHz"
            )
        half_hz = bandwidth_hz // 2
        for band in self.bands:
            if band.low_hz + half_hz <= frequency_hz <= band.high_hz - half_hz:
                return band
        centres = ", ".join(
            f"{_megahertz(band.low_hz + half_hz)} to {_megahertz(band.high_hz - half_hz)}"
            for band in self.bands
            if band.high_hz - band.low_hz >= bandwidth_hz
        )
        raise TorporError(
            f"a signal {bandwidth_hz // 1000} kHz wide at {_megahertz(frequency_hz)} MHz does not "
            f"fit in a band of {self.name}; choose a frequency within {centres} MHz"
        )


def _megahertz(frequency_hz: int) -> str:
    return f"{frequency_hz / 1e6:.9g}"


_ALL = (
    Region(
        "EU868",
        869_525_000,
        BANDWIDTHS_HZ,
        (
            Band(863_000_000, 865_000_000, 14, duty_cycle=0.001),
            Band(865_000_000, 868_000_000, 14, duty_cycle=0.01),
            Band(868_000_000, 868_600_000, 14, duty_cycle=0.01),
            Band(868_700_000, 869_200_000, 14, duty_cycle=0.001),
            Band(869_400_000, 869_650_000, 27, duty_cycle=0.1),
            Band(869_700_000, 870_000_000, 14, duty_cycle=0.01),
        ),
    ),
    # ERC Recommendation 70-03, annex 1.
    Region(
        "EU433", 433_175_000, BANDWIDTHS_HZ, (Band(433_050_000, 434_790_000, 10, duty_cycle=0.1),)
    ),
    # 47 CFR 15.247(a)(2): a signal that does not hop must be at least 500 kHz wide.
    Region("US915", 915_000_000, (500_000,), (Band(902_000_000, 928_000_000, 30),)),
    Region(
        "AU915",
        921_500_000,
        (500_000, 250_000, 125_000),
        (Band(915_000_000, 928_000_000, 28, dwell_s=0.4),),
    ),
    Region(
        "AS923",
        923_200_000,
        (125_000, 250_000),
        # 16 dBm EIRP, less a dipole's 2.15 dB.
        (Band(915_000_000, 928_000_000, 14, duty_cycle=0.01, dwell_s=0.4, rounded_up_db=0.15),),
    ),
    # ARIB STD-T108.
    Region(
        "Japan",
        922_000_000,
        (125_000,),
        (
            Band(920_500_000, 922_300_000, 13, dwell_s=4.0, pause_s=0.05),
            Band(922_300_000, 923_500_000, 13, duty_cycle=0.1, dwell_s=0.4, pause_s=0.05),
        ),
        channel_step_hz=200_000,
        energy_sense_s=0.005,
    ),
    # G.S.R. 853(E) of 2021, for devices of no special purpose. Its 500 mW come with conditions.
    Region(
        "IN865",
        865_402_500,
        (125_000,),
        (Band(865_000_000, 867_000_000, 14, duty_cycle=0.01, former_power_dbm=28),),
    ),
)
REGIONS = {region.name: region for region in _ALL}


def power_limit_dbm(region: str, frequency_hz: int) -> float:
    """Infinite for a channel that a program has made up outside the known bands."""
    bands = REGIONS[region].bands if region in REGIONS else ()
    around = (band for band in bands if band.low_hz <= frequency_hz <= band.high_hz)
    return min((band.max_power_dbm - band.rounded_up_db for band in around), default=math.inf)
