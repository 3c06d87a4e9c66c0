"""How quick one board is: the emulated chip, but for what its owner has measured."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from torpor.boards import Board
from torpor.testbed.parts.flash import Partition
from torpor.testbed.standin.wire import SECTOR_BYTES

# The stages of a start on an emulated ESP32. They stand in for the S3's and the C3's too.
_UNTIL_TICKS_US = 34_900  # the ROM, the bootloader and most of ESP-IDF's start
_AFTER_TICKS_US = 8_400  # the rest of that, and MicroPython's own start
_ROM_LOG_US = 20_800  # the ROM waits until its log has left the UART
_NVS_PAGE_US = 1_333  # MicroPython opens NVS at every start, which reads all of it
_STOCK_NVS_PAGES = 6
_EMULATED_CALL_S = 40e-6  # what `torpor selftest` finds for `call_time` on the emulated chip

# RTC_CNTL_STORE4_REG. Each half holds the crystal's frequency in MHz, and its lowest bit a flag.
ROM_LOG_REGISTERS = {"esp32": 0x3FF480B0, "esp32s3": 0x600080C0, "esp32c3": 0x600080B8}
_CRYSTAL_40_MHZ = 0x0028_0028
_ROM_LOG_OFF = 0x0001_0001


def registers_at_power_on(chip: str) -> dict[int, int]:
    return {ROM_LOG_REGISTERS[chip]: _CRYSTAL_40_MHZ}


@dataclass(frozen=True, slots=True)
class Heap:
    collection_us: int
    room_bytes: int  # for garbage, before a collection comes unasked


# Emulated. A gateway's backlog fills its heap, and a collection has to look through it all.
NODE_HEAP = Heap(1300, 56 * 1024)
GATEWAY_HEAP = Heap(13_500, 45 * 1024)


@dataclass(frozen=True, slots=True)
class Timing:
    """Of a stock start, in which the ROM prints its log and all of NVS is read."""

    start_us: int  # from a reset until the interpreter runs
    ticks_start_us: int  # from a reset until its ticks do
    start_is_whole_boot: bool  # so loading the code costs nothing more
    pace_percent: int  # how long all work takes, against the emulated chip
    heap: Heap
    chip: str = "esp32"

    @classmethod
    def of(cls, board: Board, believed: Board, heap: Heap, counts_code: bool) -> Self:
        """A figure is this board's own if it was measured, or is not what the fleet believes."""
        figures = board.figures

        def is_own(figure: str) -> bool:
            differs = getattr(figures, figure) != getattr(believed.figures, figure)
            return differs or board.provenance_of(figure).basis == "measured"

        whole = is_own("boot_time_s") or not counts_code
        ticks_start_us = _UNTIL_TICKS_US
        if whole or is_own("bootloader_time_s"):
            ticks_start_us = round(figures.bootloader_time_s * 1e6)
        if whole:
            start_us = round(figures.boot_time_s * 1e6)
        else:
            ticks_start_us += _ROM_LOG_US
            start_us = ticks_start_us + _STOCK_NVS_PAGES * _NVS_PAGE_US + _AFTER_TICKS_US
        test_us = 0 if is_own("boot_time_s") else round(board.mcu.psram_test_s * 1e6)
        pace = figures.call_time_s / _EMULATED_CALL_S if is_own("call_time_s") else 1
        return cls(
            start_us + test_us,
            min(ticks_start_us, start_us) + test_us,
            whole,
            max(round(100 * pace), 1),
            heap,
            board.mcu.chip,
        )

    def at_boot(self, registers: Mapping[int, int], partitions: Iterable[Partition]) -> Self:
        """Less what the firmware and its flashing have cut. A whole boot's time stands."""
        if self.start_is_whole_boot:
            return self
        is_silent = registers.get(ROM_LOG_REGISTERS[self.chip]) == _CRYSTAL_40_MHZ | _ROM_LOG_OFF
        pages = sum(each.size for each in partitions if each.label == "nvs") // SECTOR_BYTES
        log_us, nvs_us = is_silent * _ROM_LOG_US, (_STOCK_NVS_PAGES - pages) * _NVS_PAGE_US
        return replace(
            self,
            start_us=self.start_us - log_us - nvs_us,
            ticks_start_us=self.ticks_start_us - log_us,
        )
