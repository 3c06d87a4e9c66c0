"""A board's wiring, as the host makes it of the board file. Types only."""

from typing import Any, NotRequired, TypedDict


class HardwareSettings(TypedDict):
    # GPIO, level and hold. Chip select, reset, SCK and MOSI come first.
    awake_pins: tuple[tuple[int, int, bool], ...]
    asleep_pins: tuple[tuple[int, int], ...]  # GPIO and level, of those not held like that already
    miso: int
    # Modulation; the legal energy check's us and dBm; by how many us a light sleep overruns.
    air: tuple[tuple[int, int], int, int, int]
    rom_log: int  # the address of the register that silences it
    waking_us: int  # for a node to give its radio; 0 on a board that must not sleep lightly
    whole_driver: NotRequired[bool]  # is needed even to send
    sx1262: NotRequired[tuple[int, int, tuple[Any, ...]]]  # DIO1, BUSY, and what `attach` takes
    sx1276: NotRequired[tuple[int, tuple[Any, ...]]]  # DIO0, and the same
    sx1262_setup: NotRequired[bytes]  # this and the next: apart, so that only a cold start loads it
    sx1276_setup: NotRequired[bytes]
    # Only if a pad outside the RTC domain must keep its level: the GPIOs to let go of before that.
    deep_sleep_hold: NotRequired[tuple[int, ...]]
    psram_select: NotRequired[int]  # of a PSRAM that the build does not look after
    irq_has_no_pull: NotRequired[bool]
    button: NotRequired[tuple[int, bool]]
    display: NotRequired[tuple[int, int, int]]
    pmu: NotRequired[tuple[int, int, bytes]]
    divider: NotRequired[tuple[int, int, int, int, int | None]]
    pmu_gauge: NotRequired[tuple[int, int]]
