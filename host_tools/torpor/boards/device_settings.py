"""Turns a board and a network into the literals that `torpor_core.board.Hardware` takes."""

import math
from collections.abc import Collection
from typing import Any

from torpor.boards.amplifier import lawful_dbm, power_range_dbm, setting_for
from torpor.boards.chips import (
    LIGHT_SLEEP_OVERHEAD_S,
    MCU_PINS,
    PSRAM_SELECT,
    RAIL_SWITCHES,
    RAILS,
    ROM_LOG_REGISTERS,
)
from torpor.boards.radio_setup import (
    sx1262_commands,
    sx1276_frequency,
    sx1276_registers,
    sx1276_rssi_zero_dbm,
)
from torpor.boards.radio_timing import cad_time_s, waking_time_s
from torpor.boards.schema import Battery, Board, Pmu, Radio
from torpor.errors import TorporError
from torpor.radio.network import Network
from torpor_core.board.settings import HardwareSettings

_HIGHEST_BATTERY_V = 4.9


def hardware_settings(
    board: Board, network: Network, lent_pins: Collection[int] = ()
) -> HardwareSettings:
    """`lent_pins` are outputs that other code drives, such as Vext where it feeds a sensor."""
    radio, pins = board.radio, MCU_PINS[board.mcu.chip]
    switch = () if radio.switch is None else (radio.switch,)
    bus = (
        (radio.cs, 1, False),
        (radio.reset, 1, True),
        (radio.sck, 0, False),
        (radio.mosi, 0, False),
    )
    off = [(gpio, level, True) for gpio, level in _off_levels(board) if gpio not in lent_pins]
    settings: HardwareSettings = {
        "awake_pins": (*bus, *((gpio, 1, True) for gpio in switch), *off),
        "asleep_pins": ((radio.cs, 1), *((gpio, 0) for gpio in (radio.sck, radio.mosi, *switch))),
        "miso": radio.miso,
        "air": (
            (network.spreading_factor, network.bandwidth_hz),
            round(network.energy_sense_s * 1e6),
            network.energy_threshold_dbm,
            round((waking_time_s(board) - LIGHT_SLEEP_OVERHEAD_S[board.mcu.chip]) * 1e6),
        ),
        "waking_us": max(round(waking_time_s(board) * 1e6), 1) if board.mcu.light_sleep else 0,
        "rom_log": ROM_LOG_REGISTERS[board.mcu.chip],
    }
    if _needs_whole_driver(board, network):
        settings["whole_driver"] = True
    if _needs_deep_sleep_hold(board):
        settings["deep_sleep_hold"] = () if board.mcu.native_usb else pins.console
    if board.mcu.psram_is_unattended:
        settings["psram_select"] = PSRAM_SELECT
    if any(radio.irq in pins.input_only for radio in board.radios):
        settings["irq_has_no_pull"] = True
    for radio in board.radios:
        if radio.busy is None:
            settings["sx1276"] = (radio.irq, _sx1276(board, radio, network))
            settings["sx1276_setup"] = sx1276_registers(network)
        else:
            settings["sx1262"] = (radio.irq, radio.busy, _sx1262(board, radio, network))
            settings["sx1262_setup"] = sx1262_commands(radio, network)[1]
    if board.button is not None:
        settings["button"] = (board.button, board.button not in pins.input_only)
    if display := board.display:
        settings["display"] = (display.scl, display.sda, display.address)
    if pmu := board.pmu:
        settings["pmu"] = (pmu.scl, pmu.sda, _pmu_changes(pmu))
    if board.battery and board.battery.adc is not None:
        settings["divider"] = _divider(board.mcu.chip, board.battery, board.battery.adc)
    elif board.battery and pmu:
        settings["pmu_gauge"] = (pmu.scl, pmu.sda)
    return settings


def _needs_deep_sleep_hold(board: Board) -> bool:
    """It latches the pads of the console and the flash too, which can cost more than the sleep."""
    radio = board.radio
    held = {radio.cs, radio.reset, radio.sck, radio.mosi, radio.switch} - {None}
    held |= {output.pin for output in board.outputs if not output.off_when_floating}
    return board.hold_all_pins or not held <= MCU_PINS[board.mcu.chip].wake


def _needs_whole_driver(board: Board, network: Network) -> bool:
    """To tell two radios apart, to follow CAD_LBT, or for an SX1262's energy check."""
    radio = board.radio
    senses_energy = radio.chip == "sx1262" and network.energy_sense_s > 0
    return board.other_radio is not None or radio.cad_lbt or senses_energy


def sender_modules(board: Board, network: Network) -> list[str]:
    """The modules behind function-level imports that `open_board` needs."""
    if _needs_whole_driver(board, network):
        return ["torpor_core.board.hardware", *radio_modules(board)]
    return [f"torpor_core.radio.{board.radio.chip}_sender"]


def radio_modules(board: Board) -> list[str]:
    """The same for `Hardware` and `whole_board`, short of a cold start."""
    return [f"torpor_core.radio.{radio.chip}" for radio in board.radios]


def battery_modules(board: Board) -> list[str]:
    """The same for `battery_mv`."""
    if not board.battery:
        return []
    return [
        "torpor_core.board.axp2101" if board.battery.adc is None else "torpor_core.board.divider"
    ]


def driver_modules(board: Board) -> list[str]:
    return radio_modules(board) + battery_modules(board)


def _off_levels(board: Board) -> list[tuple[int, int]]:
    levels = [(output.pin, output.off_level) for output in board.outputs]
    if (battery := board.battery) and battery.enable is not None and not battery.either_level:
        levels.append((battery.enable, 1 - battery.enable_level))
    return levels


def _pmu_changes(pmu: Pmu) -> bytes:
    """Register, mask and new bits, in threes."""
    rail = RAILS.index(pmu.radio_rail)
    changes = [(0x92 + rail, 0x1F, 28), (0x90, 0, 1 << rail)]  # 500 mV and 28 steps of 100; on
    changes += [(at, 1 << bit, 0) for at, bit in map(RAIL_SWITCHES.__getitem__, pmu.unused_rails)]
    # Of the ADC's channels only the battery's stays on, and the thermistor's where there is one.
    changes.append((0x30, 0x1F, 0x01 | pmu.thermistor << 1))
    if not pmu.thermistor:
        changes.append((0x50, 0x1F, 0x10))  # the TS pin has no say in charging
    return b"".join(map(bytes, changes))


def _powers(board: Board, radio: Radio, network: Network) -> tuple[bytes, int]:
    """A row for each dB from the fleet's power down, and the nA in a step of their currents."""
    least_dbm, most_dbm = power_range_dbm(radio.chip)
    if network.power_dbm < least_dbm:
        raise TorporError(
            f"the {radio.chip} of {board.name} cannot send as little as {network.power_dbm} dBm; "
            f"give [network] a power of at least {least_dbm} dBm"
        )
    powers_dbm = range(min(network.power_dbm, most_dbm), least_dbm - 1, -1)
    settings = [setting_for(radio.chip, lawful_dbm(radio.chip, network, dbm)) for dbm in powers_dbm]
    currents_na = [board.sending_current_a(radio, setting) * 1e9 for setting in settings]
    step_na = math.ceil(max(currents_na) / 255)
    rows = (
        bytes((math.ceil(current_na / step_na),)) + setting.values
        for setting, current_na in zip(settings, currents_na, strict=True)
    )
    return b"".join(rows), step_na


def _sx1262(board: Board, radio: Radio, network: Network) -> tuple[Any, ...]:
    on_wake, _ = sx1262_commands(radio, network)
    tcxo_us = round(radio.oscillator_start_s * 1e6)
    cad_us = round(cad_time_s(radio.chip, network) * 1e6)
    return tcxo_us, cad_us, on_wake, *_powers(board, radio, network)


def _sx1276(board: Board, radio: Radio, network: Network) -> tuple[Any, ...]:
    busy_dbm = radio.busy_above_dbm
    if network.energy_sense_s:
        busy_dbm = min(busy_dbm, network.energy_threshold_dbm)
    return (
        busy_dbm,
        round(cad_time_s(radio.chip, network) * 1e6),
        sx1276_frequency(network),
        sx1276_rssi_zero_dbm(network),
        *_powers(board, radio, network),
    )


def _divider(chip: str, battery: Battery, gpio: int) -> tuple[int, int, int, int, int | None]:
    highest_v = _HIGHEST_BATTERY_V / battery.ratio
    return (
        gpio,
        sum(highest_v > limit_v for limit_v in MCU_PINS[chip].adc_ranges_v[:-1]),
        round(battery.ratio * 1000),
        -1 if battery.enable is None else battery.enable,
        None if battery.either_level else battery.enable_level,
    )
