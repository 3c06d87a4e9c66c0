"""What a board file may say. docs/reference/boards.md explains each field."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, ValidationError, model_validator

from torpor.boards.amplifier import REFERENCE_POWER_DBM, PaSetting, setting_for
from torpor.boards.chips import LIGHT_SLEEP_OVERHEAD_S, MCU_PINS, PIN_WAKE_A, RAIL_SWITCHES
from torpor.boards.figures import Figures, Provenance, Table, Text, explain
from torpor.errors import TorporError
from torpor.files.units import parse_quantity

TCXO_VOLTS = (1.6, 1.7, 1.8, 2.2, 2.4, 2.7, 3.0, 3.3)  # in the order of the SX1262's codes
_TCXO_MA = 2.0  # assumed, as in the board files
# Of MicroPython's builds for these chips, those that test a fitted PSRAM at every wake.
_TESTING_BUILDS = ("ESP32_GENERIC_S3", "ESP32_GENERIC-SPIRAM")
_BUILDS_WITHOUT_PSRAM = ("M5STACK_ATOMS3_LITE",)  # for an ESP32-S3
_PSRAM_TEST_S_PER_MIB = 0.25  # ESP-IDF's guide to speed gives about 1 s for 4 MB


def _quantity(kind: Any) -> BeforeValidator:
    def parse(text: object) -> float:
        try:
            return parse_quantity(str(text), kind)
        except TorporError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(parse)


def _usb_id(text: object) -> tuple[int, int]:
    if not isinstance(text, str) or not re.fullmatch(r"[0-9a-fA-F]{4}:[0-9a-fA-F]{4}", text):
        raise ValueError('write vendor and product in hexadecimal, like "10c4:ea60"')
    return int(text[:4], 16), int(text[5:], 16)


Gpio = Annotated[int, Field(strict=True)]
Level = Annotated[int, Field(strict=True, ge=0, le=1)]
_Ohms = Annotated[float, _quantity("resistance"), Field(gt=0)]


class Mcu(Table):
    chip: Literal["esp32", "esp32s3", "esp32c3"]
    flash_mib: Literal[4, 8, 16, 32]
    firmware: str = Field(pattern=r"^[A-Za-z0-9_-]+$")  # MicroPython's download name
    firmware_offset: int = Field(strict=True, ge=0, lt=0x8000, multiple_of=0x1000)
    native_usb: StrictBool = False
    usb_ids: tuple[Annotated[tuple[int, int], BeforeValidator(_usb_id)], ...] = ()  # (VID, PID)
    psram_mib: Literal[0, 2, 4, 8] = 0  # quad PSRAM; the plain builds do not find an octal one
    octal_psram: StrictBool = False
    light_sleep: StrictBool = True

    @property
    def flash_bytes(self) -> int:
        return self.flash_mib << 20

    @property
    def psram_test_s(self) -> float:
        """What this build adds to every wake on this board, before ticks start."""
        return self.psram_mib * _PSRAM_TEST_S_PER_MIB * (self.firmware in _TESTING_BUILDS)

    @property
    def psram_is_unattended(self) -> bool:
        """Its chip select then floats in light sleep, and it leaks."""
        return bool(self.psram_mib or self.octal_psram) and self.firmware in _BUILDS_WITHOUT_PSRAM


class Radio(Table):
    chip: Literal["sx1262", "sx1276"]
    sck: Gpio
    mosi: Gpio
    miso: Gpio
    cs: Gpio
    reset: Gpio
    irq: Gpio  # DIO1 of an SX1262, DIO0 of an SX1276
    busy: Gpio | None = None
    tcxo_v: Annotated[float, _quantity("voltage")] | None = Field(None, alias="tcxo")
    tcxo_start_s: Annotated[float, _quantity("duration")] = Field(
        0.005, alias="tcxo_start", gt=0, le=0.05
    )
    dio2_switch: StrictBool = False  # the radio's DIO2 steers the antenna switch
    switch: Gpio | None = None  # powers the antenna switch while high
    pull_ups: StrictBool = False  # resistors on CS and RESET
    dcdc: StrictBool = True  # the inductor of the SX1262's converter is fitted
    cad_lbt: StrictBool = False  # an SX1262 sends by itself after a clear CAD
    busy_above_dbm: int = Field(-100, strict=True, ge=-130, le=-40)  # an SX1276's RSSI check

    @model_validator(mode="after")
    def _fits_chip(self) -> Self:
        if self.chip == "sx1262" and self.busy is None:
            raise ValueError("an sx1262 needs its busy pin")
        if self.chip == "sx1276" and (
            self.busy is not None or self.tcxo_v or self.dio2_switch or self.cad_lbt
        ):
            raise ValueError("an sx1276 has no busy, tcxo, dio2_switch or cad_lbt; remove them")
        if self.tcxo_v is not None and round(self.tcxo_v, 3) not in TCXO_VOLTS:
            raise ValueError(f"tcxo must be one of {', '.join(map(str, TCXO_VOLTS))} V")
        return self

    @property
    def oscillator_start_s(self) -> float:
        """What an SX1262 waits each time that it turns its TCXO on."""
        return self.tcxo_start_s if self.tcxo_v else 0.0


class Battery(Table):
    """A divider on an ADC pin. With no pin, the PMU reads the battery."""

    adc: Gpio | None = None
    upper_ohm: _Ohms = Field(100e3, alias="upper")
    lower_ohm: _Ohms = Field(100e3, alias="lower")
    enable: Gpio | None = None
    enable_level: Level = 0
    either_level: StrictBool = False  # revisions differ, so the firmware tries both

    @property
    def ratio(self) -> float:
        return 1 + self.upper_ohm / self.lower_ohm

    @model_validator(mode="after")
    def _fits_adc(self) -> Self:
        if not 1.7 <= self.ratio <= 20:
            raise ValueError("to suit the ADC, upper and lower must divide by 1.7 to 20")
        return self


class I2cBus(Table):
    scl: Gpio
    sda: Gpio


class Pmu(I2cBus):
    chip: Literal["axp2101"]
    radio_rail: Literal["aldo1", "aldo2", "aldo3", "aldo4"]
    unused_rails: tuple[str, ...] = ()
    thermistor: StrictBool = False  # on the TS pin

    @model_validator(mode="after")
    def _rails_exist(self) -> Self:
        if not RAIL_SWITCHES.keys() >= set(self.unused_rails):
            raise ValueError(f"unused_rails may name {', '.join(RAIL_SWITCHES)}")
        return self


class Display(I2cBus):
    """An SSD1306 whose supply cannot be switched off."""

    address: int = Field(0x3C, strict=True, ge=0x08, le=0x77)


class Output(Table):
    """Something that Torpor keeps switched off."""

    name: str
    pin: Gpio
    off_level: Level
    off_when_floating: StrictBool = False  # so its pin need not be held through deep sleep
    on_current_a: Annotated[float, _quantity("current")] = Field(0.002, alias="on_current", ge=0)


class Board(Table):
    name: str
    title: Text
    mcu: Mcu
    radio: Radio
    other_radio: Radio | None = None  # sold with either; the firmware finds out which
    battery: Battery | None = None
    pmu: Pmu | None = None
    display: Display | None = None
    button: Gpio | None = None  # low while pressed
    outputs: tuple[Output, ...] = Field((), alias="output")
    hold_all_pins: StrictBool = False  # in deep sleep, even if the board itself does not need it
    figures: Figures
    provenance: tuple[Provenance, ...]

    def tx_current_a(self, power_dbm: float) -> float:
        """The radio alone. A power beyond the chip's range counts as the end of that range."""
        return self.sending_current_a(self.radio, setting_for(self.radio.chip, power_dbm))

    def sending_current_a(self, radio: Radio, setting: PaSetting) -> float:
        """The figure for the reference power, scaled by the chip's curve."""
        tcxo_ma = _TCXO_MA if radio.tcxo_v else 0.0
        reference_ma = setting_for(radio.chip, REFERENCE_POWER_DBM).current_ma + tcxo_ma
        return self.figures.tx_current_a * ((setting.current_ma + tcxo_ma) / reference_ma)

    @property
    def waiting_current_a(self) -> float:
        """While a node waits for its radio or a sensor, or between two close wakes."""
        figures = self.figures
        return figures.light_sleep_current_a if self.mcu.light_sleep else figures.awake_current_a

    @property
    def pin_wake_current_a(self) -> float:
        """What it adds to the sleep current that a pin can end the sleep."""
        return self.figures.pin_wake_current_a or PIN_WAKE_A

    @property
    def light_wake_time_s(self) -> float:
        """What a light sleep spends awake. Version 0.1.0's self-test saved too little for it."""
        return max(self.figures.light_wake_time_s, LIGHT_SLEEP_OVERHEAD_S[self.mcu.chip])

    def with_radio(self, **changes: Any) -> "Board":
        return self.model_copy(update={"radio": self.radio.model_copy(update=changes)})

    def with_figures(self, **changes: float | None) -> "Board":
        try:
            figures = Figures.model_validate(self.figures.model_dump() | changes)
        except ValidationError as error:
            raise TorporError(f"{self.name}: {explain(error)}") from None
        return self.model_copy(update={"figures": figures})

    def with_other_radio(self) -> "Board":
        """The same board as sold with its other radio."""
        return self.model_copy(update={"radio": self.other_radio, "other_radio": self.radio})

    def provenance_of(self, figure: str) -> Provenance:
        return next(entry for entry in self.provenance if entry.figure == figure)

    @property
    def radios(self) -> tuple[Radio, ...]:
        return (self.radio, self.other_radio) if self.other_radio else (self.radio,)

    @property
    def used_pins(self) -> dict[int, str]:
        """Each GPIO that the board takes, with the field that names it."""
        return {pin: field for radio in self.radios for field, pin, _ in self._pins(radio)}

    def _pins(self, radio: Radio) -> Iterator[tuple[str, int, bool]]:
        """Field, GPIO, and whether the MCU drives it."""
        table = "radio" if radio is self.radio else "other_radio"
        display = None if self._display_shares_bus() else self.display
        for prefix, part, driven, read in (
            (f"{table}.", radio, ("sck", "mosi", "cs", "reset", "switch"), ("miso", "irq", "busy")),
            ("battery.", self.battery, ("enable",), ("adc",)),
            ("pmu.", self.pmu, ("scl", "sda"), ()),
            ("display.", display, ("scl", "sda"), ()),
            ("", self, (), ("button",)),
            *((f"output {output.name!r}: ", output, ("pin",), ()) for output in self.outputs),
        ):
            for field in driven + read:
                if (pin := getattr(part, field, None)) is not None:
                    yield prefix + field, pin, field in driven

    def _display_shares_bus(self) -> bool:
        pmu, display = self.pmu, self.display
        return bool(pmu and display and (pmu.scl, pmu.sda) == (display.scl, display.sda))

    @model_validator(mode="after")
    def _pins_exist_and_differ(self) -> Self:
        chip, pins = self.mcu.chip, MCU_PINS[self.mcu.chip]
        for radio in self.radios:
            taken: dict[int, str] = {}
            for field, pin, driven in self._pins(radio):
                if pin not in pins.usable:
                    spare = ", ".join(map(str, sorted(pins.usable)))
                    raise ValueError(f"{field}: an {chip} has no free GPIO {pin}; it has {spare}")
                if driven and pin in pins.input_only:
                    raise ValueError(f"{field}: GPIO {pin} of an {chip} cannot be an output")
                if taken.setdefault(pin, field) != field:
                    raise ValueError(f"{field}: GPIO {pin} is already {taken[pin]}")
        if self.battery and self.battery.adc not in {*pins.adc, None}:
            raise ValueError(f"battery.adc: choose an analog input, one of {sorted(pins.adc)}")
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.battery and self.battery.adc is None and not self.pmu:
            raise ValueError("battery: give its adc pin, or add a [pmu] that reads it")
        if self.pmu and self.pmu.radio_rail in self.pmu.unused_rails:
            raise ValueError("pmu.unused_rails: remove the radio's rail")
        if other := self.other_radio:
            shared = ("sck", "mosi", "miso", "cs", "reset", "switch")
            if other.chip == self.radio.chip or any(
                getattr(other, field) != getattr(self.radio, field) for field in shared
            ):
                raise ValueError(f"other_radio: needs the other chip and equal {', '.join(shared)}")
        return self
