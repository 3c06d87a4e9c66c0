"""The board's side of `torpor selftest`. It only observes; the host judges.

Nothing but `try_cad_lbt` transmits.
"""

from time import sleep_ms, ticks_diff, ticks_us, time_ns

from machine import deepsleep, mem32

from torpor_core.board.bring_up import ROM_LOG_OFF
from torpor_core.board.hardware import Hardware
from torpor_core.radio.sx1262_sender import IRQ_TX_DONE
from torpor_core.wire.ccm import seal
from torpor_node.bench.hand_over import busy_level, leave_note

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from torpor_core.board.settings import HardwareSettings

_ROUNDS = 20
_TRIES = 5
_TEST_KEY = b"not a secret key"
_READING_BYTES = 4
_PATTERN = b"\x55\xaa\x0f\xf0torpor"
_NAP_MS = 20
_TCXO_REST_MS = 20  # for its supply to drain
_NVS_SUBTYPE = 2
_STOCK_NVS_START = 0x9000
_STOCK_NVS_END = 0xF000
_NVS_PIECE_BYTES = 512  # in which ESP-IDF checks that a page is blank

_SX1276_DIO_MAPPING = 0x40
_SX1276_DIO0_CAD_DONE = 0x80


def median(values: "list[int]") -> int:
    return sorted(values)[len(values) // 2]


def _duration_us(action: "Callable[[], object]") -> int:
    """With a median, a garbage collection in one round does not count."""
    durations = []
    for _ in range(_ROUNDS):
        before_us, start_us = ticks_us(), ticks_us()
        action()
        durations.append(ticks_diff(ticks_us(), start_us) - ticks_diff(start_us, before_us))
    return median(durations)


class SelfTest:
    def __init__(self, settings: "HardwareSettings") -> None:
        # Before the board's set-up, whose probe would wake the radio.
        self.busy_at_boot = busy_level(settings)
        self.board = Hardware(settings)

    def identify(self) -> str:
        self.board.power_up()
        self.board.radio.start()
        return "sx1262" if self._is_sx1262() else "sx1276"

    def _is_sx1262(self) -> bool:
        return hasattr(self.board.radio, "command")

    def reset_works(self) -> bool:
        radio = self.board.radio
        radio.reset()
        forgot = not radio.resume()
        radio.start()
        return forgot

    def busy_in_sleep(self) -> int:
        self.board.radio.sleep()
        sleep_ms(1)
        level = busy_level(self.board.settings)
        self.board.radio.start()
        return level

    def sense(self) -> "dict[str, int]":
        """A reception stands in for the transmission: it starts the oscillator the same way."""
        radio, line = self.board.radio, self.board.irq_pin
        gaps, noise = [], []
        rose = fell = 0
        for _ in range(_ROUNDS):
            radio.load(b"\x00")
            self._show_on_sx1276_line(_SX1276_DIO0_CAD_DONE)
            rose += radio.channel_free() and line()
            self._show_on_sx1276_line(0)
            radio.load(b"\x00")
            free = radio.channel_free()
            cad_began_us = radio.began_us
            self._start_rx_as_if_sending()
            if free:
                gaps.append(ticks_diff(radio.began_us, cad_began_us) - radio.cad_us)
            radio.listen()
            fell += not line()
            sleep_ms(10)
            noise.append(radio.read_rssi_dbm())
        return {
            "rounds": _ROUNDS,
            "free": len(gaps),
            "rose": rose,
            "fell": fell,
            "gap_us": median(gaps or [0]),
            "noise_dbm": median(noise),
        }

    def _show_on_sx1276_line(self, event: int) -> None:
        radio: "Any" = self.board.radio
        if not self._is_sx1262():
            radio.write(_SX1276_DIO_MAPPING, event)

    def _start_rx_as_if_sending(self) -> None:
        radio: "Any" = self.board.radio
        if self._is_sx1262():
            radio._begin(b"\x82\xff\xff\xff", IRQ_TX_DONE)  # `start_rx` would clear flags first
        else:
            radio.start_rx()

    def frame_survives(self) -> "bool | None":
        """Whether the chip still holds a frame after carrier sense. None if it was never free."""
        radio: "Any" = self.board.radio
        for _ in range(_ROUNDS):
            radio.load(_PATTERN)
            if not radio.channel_free():
                continue
            if self._is_sx1262():
                return bytes(radio.command(b"\x1e\x00", 1 + len(_PATTERN))[3:]) == _PATTERN
            radio.write(0x0D, 0)  # the FIFO's pointer
            return bytes(radio.read(0, len(_PATTERN))) == _PATTERN
        return None

    def oscillator_survives_cad(self) -> bool:
        """Of an SX1262, as are the next two."""
        radio: "Any" = self.board.radio
        radio.load(b"\x00")
        radio.channel_free()
        return bool(radio.command(b"\x12", 3)[1] & 0x70 == 0x30)  # the status says STDBY_XOSC

    def tcxo_starts_with(self, set_tcxo: bytes) -> bool:
        """Whether the oscillator starts and the synthesiser locks, after this command."""
        radio: "Any" = self.board.radio
        errors = 0
        for _ in range(_TRIES):
            for command in (b"\x80\x00", set_tcxo, b"\x07\x00\x00"):  # STDBY_RC; clear errors
                radio.command(command)
            sleep_ms(_TCXO_REST_MS)
            radio.start_rx()
            sleep_ms(1)
            errors += sum(radio.command(b"\x17", 3)[2:])
        radio.start()
        return not errors

    def try_cad_lbt(self) -> "int | None":
        """One byte at the lowest power, by a driver set for CAD_LBT. Returns the time from the
        end of CAD until it was on the air; -1 if it never was; None if the channel stayed busy."""
        radio: "Any" = self.board.radio
        radio.start()
        radio.set_power(radio.deepest_cut_db())
        for _ in range(_ROUNDS):
            radio.load(b"\x00")
            if radio.channel_free():
                break
        else:
            return None
        cad_began_us, due_us = radio.began_us, radio.cad_us + radio.on_air_us
        while (elapsed_us := ticks_diff(ticks_us(), cad_began_us)) < 2 * due_us + 60_000:
            if radio.command(b"\x12", 3)[3] & IRQ_TX_DONE:
                return int(max(elapsed_us - due_us, 0))
        return -1

    def time_work(self) -> "dict[str, int]":
        line = self.board.irq_pin

        def look() -> object:  # as in a driver, a call has some Python around it
            return line()

        return {
            "call_us": _duration_us(lambda: (look(), look(), look(), look(), look(), look())) // 6,
            "seal_us": _duration_us(lambda: seal(_TEST_KEY, b"", bytes(6), bytes(_READING_BYTES))),
        }

    def nvs(self) -> "tuple[int, int]":
        """The bytes of this board's NVS, and the us that reading a stock one takes here."""
        from esp import flash_read
        from esp32 import Partition

        piece = bytearray(_NVS_PIECE_BYTES)

        def read_all() -> None:
            for address in range(_STOCK_NVS_START, _STOCK_NVS_END, _NVS_PIECE_BYTES):
                flash_read(address, piece)

        found = Partition.find(Partition.TYPE_DATA, _NVS_SUBTYPE)
        return sum(each.info()[3] for each in found), _duration_us(read_all)

    def rest(self) -> None:
        self.board.park()

    def sleep_until(self, wake_ns: int, rom_log: bool = False) -> None:
        """Light sleep is tried on the way, because native USB may not come back from it. With
        `rom_log` it is not, and the ROM prints its log at this wake."""
        leave_note(b"None")
        if rom_log:
            mem32[self.board.settings["rom_log"]] &= ~ROM_LOG_OFF
        elif self.board.settings["waking_us"]:
            leave_note(repr(self._sleep_lightly()).encode())
        self.rest()
        deepsleep(max((wake_ns - time_ns() + 500_000) // 1_000_000, 1))

    def light_sleep_note(self) -> str:
        return leave_note(b"").decode()

    def _sleep_lightly(self) -> "dict[str, int]":
        radio = self.board.radio
        radio.start()
        radio.listen()
        radio.waking_us = 1
        radio.pause(_NAP_MS * 1000)
        radio.waking_us = 0
        kept_listening = radio.is_listening()
        self.board.park()
        excess_us = []
        for _ in range(_TRIES):
            before_us, start_us = ticks_us(), ticks_us()
            radio.light_sleep(_NAP_MS)
            end_us = ticks_us()
            overhead_us = ticks_diff(start_us, before_us)
            excess_us.append(ticks_diff(end_us, start_us) - overhead_us - _NAP_MS * 1000)
        self.board.unpark()
        return {
            "kept_listening": kept_listening,
            "excess_us": median(excess_us),
            "earliest_us": min(excess_us),
        }
