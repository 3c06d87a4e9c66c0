"""A board's wiring, as the host makes it of the board file. Types only."""

from typing import Any, NotRequired, TypedDict


class HardwareSettings(TypedDict):
    # GPIO, level and hold. Chip select, reset, SCK and MOSI come first.
    awake_pins: tuple[tuple[int, int, bool], ...]
    asleep_pins: tuple[tuple[int, int], ...]  # GPIO and level, of those not held like that already
    miso: int
    air: tuple[tuple[int, int], int, int]  # modulation; the legal energy check's us and dBm
    waking_us: int  # for a node to give its radio; 0 on a board that must not sleep lightly
    needs_whole: bool  # even to send
    sx1262: NotRequired[tuple[int, int, tuple[Any, ...]]]  # DIO1, BUSY, and what `attach` takes
    sx1276: NotRequired[tuple[int, tuple[Any, ...]]]  # DIO0, and the same
    button: NotRequired[tuple[int, bool]]
    display: NotRequired[tuple[int, int, int]]
    pmu: NotRequired[tuple[int, int, bytes]]
    divider: NotRequired[tuple[int, int, int, int, int | None]]
    pmu_gauge: NotRequired[tuple[int, int]]
