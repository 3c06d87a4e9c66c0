"""A virtual ESP32 board: power, resets and sleep, with firmware running while it is awake."""

import struct
from collections import Counter
from collections.abc import Callable
from random import Random
from typing import Any

from torpor.boards import Board
from torpor.boards.chips import LIGHT_SLEEP_OVERHEAD_S, MCU_PINS, PSRAM_SELECT
from torpor.testbed.medium.air import Air
from torpor.testbed.medium.clock import Alarm, Clock
from torpor.testbed.medium.weather import Weather, sleep_clock_ratio
from torpor.testbed.parts.battery import Battery
from torpor.testbed.parts.flash import Flash
from torpor.testbed.parts.meter import Meter
from torpor.testbed.parts.peripherals import Peripherals
from torpor.testbed.parts.serial_port import SerialPort
from torpor.testbed.parts.wake_pins import WakePins
from torpor.testbed.parts.watchdog import Watchdog
from torpor.testbed.runner.counted_code import count_handed_over, counted_folder
from torpor.testbed.runner.errors import ErrorLog
from torpor.testbed.runner.interpreter import WorkerPool
from torpor.testbed.runner.processor import HUNG, Operation, Processor
from torpor.testbed.runner.timing import NODE_HEAP, Timing, registers_at_power_on
from torpor.testbed.standin import wire

POWER_ON_RESET, HARD_RESET, WATCHDOG_RESET, DEEP_SLEEP_RESET = 1, 2, 3, 4

_BATTERY_CHECK_US = 600_000_000
_USB_POWERED_V = 4.1
_HUNG_TEXT = "hung\0It is stuck in a loop that makes no call to the hardware."
_STORM_TEXT = "panic\0A pin ended a light sleep by GPIO wake after a call of its irq()."
# Through RX's pull-up into a USB bridge that has no power. What TX feeds it is not known.
_LATCHED_CONSOLE_A = 3.3 / 45_000
_SELECTED_PSRAM_A = 0.002  # assumed: "a few mA" is reported


def _chip_facts(board: Board) -> dict[str, Any]:
    pins = MCU_PINS[board.mcu.chip]
    offered = pins.usable | ({PSRAM_SELECT} if board.mcu.psram_is_unattended else set())
    sets = {
        "pins": offered,
        "output_pins": offered - pins.input_only,
        "adc_pins": pins.adc,
        "rtc_pins": pins.wake,
    }
    return {name: sum(1 << gpio for gpio in gpios) for name, gpios in sets.items()} | {
        "chip": board.mcu.chip,
        "native_usb": board.mcu.native_usb,
        "adc_ranges_uv": [round(volts * 1e6) for volts in pins.adc_ranges_v],
    }


class Device:
    """`state` is "off", "booting", "awake", "light sleep", "deep sleep", "repl" or "hung". A boot
    lasts until the firmware first uses the clock, a pin or a bus.

    Tests may set `rtc_memory`, `sleep_clock_ratio` (true length of a sleep over the requested),
    `ticks_start_us`, `hardware_seed` (the generator then repeats at every boot), `micropython`
    (the version whose calls it offers), `pin_wake_a`, `timing`, `weather`, and what `peripherals`,
    `circuit`, `serial` and `flash` offer.
    """

    def __init__(
        self,
        name: str,
        board: Board,
        *,
        clock: Clock,
        air: Air,
        position: tuple[float, float],
        rng: Random,
        pool: WorkerPool,
        flash: Flash,
        heap_bytes: int | None,
        battery: Battery | None = None,
        timing: Timing | None = None,
    ) -> None:
        self.name = name
        self.board = board
        self.flash = flash
        self.battery = battery
        self.timing = timing or Timing.of(board, board, NODE_HEAP, counts_code=True)
        self.boot_timing = self.timing  # of the last boot
        self.meter = Meter(clock)
        self.serial = SerialPort()
        self.peripherals = Peripherals(
            name, board, clock, air, position, rng, self.meter, self._edge
        )
        self.circuit = self.peripherals.circuit
        self.circuit.battery_v = self._battery_v
        self.state = "off"
        self.died_at_s: float | None = None  # when the battery ran out
        self.boots: Counter[int] = Counter()  # by reset cause
        self.errors = ErrorLog()
        self.rtc_memory = b""
        self.sleep_clock_ratio = 1.0
        self.ticks_start_us = 0
        self.hardware_seed: int | None = None
        self.micropython = (1, 28)
        self.pin_wake_a = board.pin_wake_current_a
        self.weather: Weather | None = None  # without it, battery and sleep clock are at 20 °C
        self.on_serial = self.serial.on_output
        self.on_state: list[Callable[[str], None]] = []
        # Given each operation (standin/wire.py) before it takes effect; may cut the power.
        self.on_operation: list[Callable[[int, int, bytes], None]] = []

        self.clock, self._rng, self._pool, self._heap_bytes = clock, rng, pool, heap_bytes
        self._facts = _chip_facts(board) | {"unique_id": rng.randbytes(6).hex()}
        self._processor: Processor | None = None
        self._next: Alarm | None = None  # the end of a sleep, or of the start before the firmware
        self._watchdog = Watchdog(clock, lambda: self._boot(WATCHDOG_RESET))
        self._wall_zero_us = 0
        self._instant = self.peripherals.operations | self._own_operations()
        if battery:
            self._watch_battery()

    # What a person, or the weather, can do to a board.

    def power_on(self) -> None:
        if self.state == "off":
            self.died_at_s = None
            self.peripherals.wiring.show(None, 1)
            self._boot(POWER_ON_RESET)

    def power_off(self, keep_rtc_memory: bool = False) -> None:
        """A brief brown-out may leave RTC memory as it was."""
        self._stop("off", 0.0)
        self.rtc_memory = self.rtc_memory if keep_rtc_memory else b""
        self.peripherals.pads.reset(keep_holds=False)
        self.peripherals.wiring.show(None, 0)
        self.circuit.power_cycle()

    def press_reset(self) -> None:
        """The radio keeps its power and its state."""
        self.rtc_memory = b""
        self._boot(POWER_ON_RESET)

    def send_serial(self, data: bytes) -> None:
        if self._processor and self.state != "light sleep":
            self.serial.receive(data)
            self._processor.end_wait()

    # Power and resets.

    def _enter(self, state: str, current_a: float) -> None:
        self.state = state
        self.meter.set_processor(current_a)
        for callback in self.on_state:
            callback(state)

    def _after(self, delay_us: int, action: Callable[[], None]) -> None:
        """In place of whatever was to come next."""
        if self._next:
            self._next.cancel()
        self._next = self.clock.call_after(delay_us, action)

    def _stop(self, state: str, current_a: float) -> None:
        if self._next:
            self._next.cancel()
        if self._processor:
            self._processor.halt()
            self._pool.give_back(self._processor.worker, self._heap_bytes)
        self._processor = self.peripherals.on_line = None
        self._watchdog.stop()
        self.serial.reset()
        self.peripherals.triggers.clear()
        self._enter(state, current_a)

    def _boot(self, cause: int, wake_reason: int = 0) -> None:
        if self._ran_out():
            return
        self._stop("booting", self.board.figures.boot_current_a)
        self.boots[cause] += 1
        self.peripherals.pads.reset(keep_holds=cause != POWER_ON_RESET)
        if cause == POWER_ON_RESET:
            self._forget_registers()
        self.boot_timing = self.timing.at_boot(self.peripherals.registers, self.flash.partitions)
        self._after(self.boot_timing.start_us, lambda: self._start_firmware(cause, wake_reason))

    def _forget_registers(self) -> None:
        self._wall_zero_us = self.clock.now_us
        self.peripherals.registers.clear()
        self.peripherals.registers.update(registers_at_power_on(self.board.mcu.chip))

    def _start_firmware(self, cause: int, wake_reason: int) -> None:
        now_us, timing, seed = self.clock.now_us, self.boot_timing, self.hardware_seed
        uptime_us = timing.start_us - timing.ticks_start_us
        facts = {
            "now_us": now_us,
            "ticks_zero_us": now_us - uptime_us - self.ticks_start_us,
            "wall_zero_us": self._wall_zero_us,
            "pace_percent": timing.pace_percent,
            "free_boot": timing.start_is_whole_boot,
            "collection_us": timing.heap.collection_us,
            "room_bytes": timing.heap.room_bytes,
            "reset_cause": cause,
            "wake_reason": wake_reason,
            "micropython": self.micropython,
            "partitions": self.flash.partitions,
            "flash_bytes": self.flash.size_bytes,
            "rtc": self.rtc_memory.hex(),
            "flash": str(self.flash.path),
            "counted": counted_folder(),
            "entropy": self._rng.getrandbits(60) if seed is None else seed,
            "adc_calibrated": self.peripherals.adc_calibrated,
            "adc_reference_mv": self.peripherals.adc_reference_mv,
        }
        self._processor = Processor(
            self._pool.take(self._heap_bytes),
            self.clock,
            peripherals=self.peripherals,
            serial=self.serial,
            flash=self.flash,
            instant=self._instant,
            on_stop=self._firmware_stops,
            on_operation=self.on_operation,
        )
        self._processor.worker.boot(self._facts | facts)
        self._processor.run()

    def _battery_v(self) -> float:
        if not self.battery:
            return _USB_POWERED_V
        return self.battery.voltage_v(
            self.meter.charge_c, self.clock.now_us / 1e6, self.meter.current_a
        )

    def _ran_out(self) -> bool:
        if not self.battery:
            return False
        now_s = self.clock.now_us / 1e6
        if self.weather:
            self.battery.temperature_c = self.weather.air_c(now_s)
        if self.battery.remaining_c(self.meter.charge_c, now_s) > 0:
            return False
        self.power_off()
        self.died_at_s = now_s
        return True

    def _watch_battery(self) -> None:
        if self.state != "off":
            self._ran_out()
        self.clock.call_after(_BATTERY_CHECK_US, self._watch_battery)

    # What the firmware does to the board.

    def _own_operations(self) -> dict[int, Operation]:
        def set_wall_clock(_: int, data: bytes) -> None:
            (self._wall_zero_us,) = struct.unpack(wire.WALL_CLOCK_FORMAT, data)

        def note_error(kind: int, text: bytes) -> None:
            self.errors.note(self.clock.now_us / 1e6, kind, text.decode(errors="replace"))

        return {
            wire.BOOTED: lambda *_: self._enter("awake", self.board.figures.awake_current_a),
            wire.RTC_WRITE: lambda _, data: setattr(self, "rtc_memory", data),
            wire.WATCHDOG: lambda timeout_ms, _: self._watchdog.feed(timeout_ms),
            wire.SERIAL_WRITE: lambda _, data: self.serial.write(data),
            wire.SERIAL_READ: lambda *_: (0, self.serial.read_byte()),
            wire.SET_WALL_CLOCK: set_wall_clock,
            wire.EXCEPTION: note_error,
            wire.SPENT: lambda *_: None,  # for those who watch the operations
            wire.ADD_COUNTERS: count_handed_over,
        }

    def _firmware_stops(self, code: int, argument: int, data: bytes) -> None:
        if code == wire.RESET:
            self._boot(HARD_RESET)
        elif code == wire.AT_REPL:
            self._enter("repl", self.board.figures.awake_current_a)
        elif code == HUNG:
            self.errors.note(self.clock.now_us / 1e6, wire.UNCAUGHT, _HUNG_TEXT)
            self._enter("hung", self.board.figures.awake_current_a)
        else:
            self._sleep(code == wire.DEEP_SLEEP, argument, data)

    def _sleep(self, deep: bool, duration_ms: int, wake_settings: bytes) -> None:
        figures, peripherals, processor = self.board.figures, self.peripherals, self._processor
        began_us, ratio = self.clock.now_us, self.sleep_clock_ratio
        early_us = 0 if deep else round(1e6 * LIGHT_SLEEP_OVERHEAD_S[self.board.mcu.chip])
        if self.weather:
            ratio *= sleep_clock_ratio(self.weather.air_c(began_us / 1e6 + duration_ms / 2000))
        if deep:
            peripherals.triggers.clear()
        self.state = "deep sleep" if deep else "light sleep"  # so that floating pads make no edges
        peripherals.pads.sleep(deep)
        pins = WakePins(wake_settings, self.board.mcu.chip, peripherals, deep)
        if deep:
            self._stop("deep sleep", self._deep_sleep_a(bool(pins.sources)))
        else:
            self._enter("light sleep", self._light_sleep_a())

        def wake(reason: int) -> None:
            peripherals.on_line = None
            slept_us = self.clock.now_us - began_us
            uncounted_us = slept_us - round(slept_us / ratio)
            self._wall_zero_us += uncounted_us
            if deep:
                self._boot(DEEP_SLEEP_RESET, reason)
            elif pins.storms(reason):
                self.errors.note(self.clock.now_us / 1e6, wire.UNCAUGHT, _STORM_TEXT)
                self._boot(WATCHDOG_RESET)
            elif processor and not self._ran_out():
                peripherals.pads.wake()
                waking_us = round(self.board.light_wake_time_s * 1e6)
                self._after(waking_us, lambda: processor.resume(uncounted_us, bytes((reason,))))
                self._enter("awake", figures.awake_current_a)

        def look_at_pins(_: int) -> None:
            if reason := pins.reason():
                peripherals.on_line = None
                self._after(0, lambda: wake(reason))

        if duration_ms >= 0:
            asleep_us = max(round(1000 * duration_ms * ratio) - early_us, 0)
            self._after(asleep_us, lambda: wake(wire.TIMER_WAKE))
        if pins.sources:
            peripherals.on_line = look_at_pins
            look_at_pins(0)

    def _deep_sleep_a(self, wakes_by_pin: bool) -> float:
        leaks = self.peripherals.pads.console_is_latched and not self.board.mcu.native_usb
        extra_a = self.pin_wake_a * wakes_by_pin + _LATCHED_CONSOLE_A * leaks
        return self.board.figures.sleep_current_a + extra_a

    def _light_sleep_a(self) -> float:
        pads = self.peripherals.pads
        leaks = self.board.mcu.psram_is_unattended and not pads.is_driven_high(PSRAM_SELECT)
        return self.board.figures.light_sleep_current_a + _SELECTED_PSRAM_A * leaks

    def _edge(self, gpio: int) -> None:
        if self._processor and self.state != "light sleep":
            self._processor.note_edge(gpio)
