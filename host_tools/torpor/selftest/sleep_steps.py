"""The steps that put the board to sleep, and time its wake."""

import ast

from torpor.boards import Board
from torpor.boards.chips import LIGHT_SLEEP_OVERHEAD_S
from torpor.errors import TorporError
from torpor.files.units import format_duration
from torpor.selftest.outcome import Finding
from torpor.selftest.session import Session
from torpor.sensors import sensor_costs

_SAVED_MAIN = "main.py.selftest"
_LOADER_FILE = "_node.mpy"
_SLEEP_NS = 2_000_000_000
_DEEP_SLEEP_RESET = 4
_EARLIEST_US = -5000  # a light sleep that ends sooner than this was refused or cut short
_LEAST_GAIN_S = 0.002  # two deep sleeps are each rounded to a millisecond
_NO_LIGHT_SLEEP = "so light_sleep is off under [mcu], and waits will cost more"

RESTORE_MAIN = f"""\
try:
    os.rename({_SAVED_MAIN!r}, "main.py")
except OSError:
    pass
"""
_SAVE_MAIN = f"""\
if "main.py" in os.listdir():
    with open("main.py", "rb") as source, open({_SAVED_MAIN!r}, "wb") as copy:
        copy.write(source.read())
"""
# On any other board than a flashed node, this takes the place of main.py for one boot.
# Should the host be gone by then, the watchdog restarts the board into its own main.py.
_TIMED_MAIN = f"""\
import utime as t,uos as o,umachine as m
woke=t.time_ns(),t.ticks_us(),m.reset_cause();m.WDT(timeout=120000)
try:o.rename({_SAVED_MAIN!r},"main.py")
except:o.remove("main.py")
"""
# A flashed node reports by itself (torpor_node/bench/hand_over.py), unless it has lost power.
_TAKE_NODES_REPORT = "try:woke\nexcept NameError:woke=0,0,1,0,''"


def _waking_s(board: Board, excess_s: float) -> float:
    """ESP-IDF hides its own overhead in the sleep, so a clock shows only what goes beyond it."""
    is_measured = board.provenance_of("light_wake_time_s").basis == "measured"
    least_s = 0.0 if is_measured else board.figures.light_wake_time_s
    return max(LIGHT_SLEEP_OVERHEAD_S[board.mcu.chip] + max(excess_s, 0), least_s)


class SleepSteps:
    def __init__(self, session: Session) -> None:
        self._session, self._repl = session, session.repl
        self._light_sleep_note = ""
        self._is_node = self._radio_slept = False
        self._woke = (0.0, 0.0, 0)  # seconds late, seconds by the ticks, and the reset's cause

    def light_sleep(self) -> Finding:
        """Also goes through the deep sleep, which brings a native USB port back."""
        self._sleep_and_wake()
        session = self._session
        if not session.board.mcu.light_sleep:
            return "ok", "not tried, since light_sleep is off under [mcu]"
        if not self._light_sleep_note:
            return "failed", "the board lost power in light or deep sleep; check its supply"
        seen = ast.literal_eval(self._light_sleep_note)
        if seen is None:
            fault = "the board was reset in light sleep"
        elif not seen["kept_listening"]:
            fault = "the radio stopped receiving in light sleep"
        elif seen["earliest_us"] < _EARLIEST_US:
            fault = "light sleep ends early"
        else:
            waking_s = _waking_s(session.board, seen["excess_us"] / 1e6)
            session.outcome.figures["light_wake_time_s"] = waking_s
            return "ok", f"the radio works on, and waking takes {format_duration(waking_s)}"
        session.set_key("mcu", "light_sleep", False)
        session.board = session.board.model_copy(
            update={"mcu": session.board.mcu.model_copy(update={"light_sleep": False})}
        )
        self._repl.run("test.identify()")
        self._sleep_and_wake()  # so that deep sleep is judged by itself
        return "warning", f"{fault}, {_NO_LIGHT_SLEEP}"

    def deep_sleep(self) -> Finding:
        cause = self._woke[2]
        if cause != _DEEP_SLEEP_RESET:
            return "failed", f"the board was reset (cause {cause}) while it slept; check its supply"
        if not self._repl.evaluate("test.board.radio.resume()"):
            return "failed", "the radio lost its settings; check radio.reset and its supply"
        if self._session.radio.chip == "sx1262" and not self._radio_slept:
            return "warning", (
                "the radio woke before it was asked to; measure the sleep current, "
                "and if it is 0.6 mA too high, fit a pull-up on chip select"
            )
        return "ok", "woke on time, and the radio kept its settings"

    def boot(self) -> Finding:
        late_s, ticks_s, _ = self._woke
        boot_s = max(late_s, ticks_s)
        if not self._is_node:
            return "warning", (
                f"main.py starts after {format_duration(boot_s)}; to time a node's whole boot, "
                "flash this board as one and test it again"
            )
        self._session.outcome.figures |= {
            # Any node of this board gets the figure, and the plan adds each one's own drivers.
            "boot_time_s": boot_s - sensor_costs(self._session.extras.sensors).load_s,
            "bootloader_time_s": boot_s - ticks_s,
        }
        return "ok", f"this node's code is loaded after {format_duration(boot_s)}"

    def rom_log(self) -> Finding:
        """The log comes before the ticks start, so the rest of a boot does not blur the gain."""
        silent_s = self._woke[0] - self._woke[1]
        self._sleep_and_wake(rom_log=True)
        self._repl.run("test.identify()")
        gain_s = self._woke[0] - self._woke[1] - silent_s
        if gain_s < _LEAST_GAIN_S:
            return "warning", "turning it off saves nothing on this board, and does no harm"
        return "ok", f"turning it off saves {format_duration(gain_s)} of each wake"

    def nvs(self) -> Finding:
        size_bytes, reading_us = self._repl.evaluate("test.nvs()")
        reading = f"about {format_duration(reading_us / 1e6)} of each wake"
        if not size_bytes:
            return "ok", f"this board has none, which saves {reading}"
        if not self._is_node:
            return "ok", f"flashed as a node, this board would have none, and save {reading}"
        return "warning", (
            f"this node still has one, which costs {reading}; `torpor flash` removes it, unless a "
            "sensor's file needs it"
        )

    def _sleep_and_wake(self, rom_log: bool = False) -> None:
        repl = self._repl
        self._is_node = _LOADER_FILE in repl.evaluate("os.listdir()")
        if not self._is_node:
            repl.run(_SAVE_MAIN)
            repl.write_file("main.py", _TIMED_MAIN.encode())
        self._session.take_board()
        wake_ns = repl.evaluate("time.time_ns()") + _SLEEP_NS
        repl.leave_with(f"test.sleep_until({wake_ns}, {rom_log})")
        try:
            repl.await_wake()
        except TorporError as error:
            raise TorporError(
                f"the board did not come back from sleep: {error}. If that happens again, "
                "put light_sleep = false under [mcu] in its override"
            ) from None
        repl.run(_TAKE_NODES_REPORT)
        running_ns, ticks_us, cause, *seen = repl.evaluate("woke")
        self._woke = (running_ns - wake_ns) / 1e9, ticks_us / 1e6, cause
        repl.run("import os, sys, time")
        self._session.take_board()
        seen = seen or repl.evaluate("(test.busy_at_boot, test.light_sleep_note())")
        self._radio_slept, self._light_sleep_note = seen
