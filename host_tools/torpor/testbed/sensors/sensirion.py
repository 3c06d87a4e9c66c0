"""The SHT3x, SHT4x and SCD4x. Every conversion takes the data sheet's longest time."""

import math

from torpor.testbed.sensors.part import I2cSensor


def with_crcs(*words: int) -> bytes:
    answer = b""
    for word in words:
        crc = 0xFF
        for byte in word.to_bytes(2):
            crc ^= byte
            for _ in range(8):
                crc = (crc << 1 ^ 0x31 * (crc >> 7)) & 0xFF
        answer += word.to_bytes(2) + bytes((crc,))
    return answer


def _ticks(value: float, least: float, span: float) -> int:
    return min(max(round((value - least) / span * 0xFFFF), 0), 0xFFFF)


class _Sensirion(I2cSensor):
    """It gives each answer once, and acknowledges nothing while it measures."""

    POWER_UP_US = 1000
    _answer: bytes | None = None

    def _reset(self) -> None:
        self._answer = None

    def _give(self, count: int) -> bytes | None:
        answer, self._answer = self._answer, None
        return answer


_SHT3X_MEASURING_US = {b"\x24\x00": 15_500, b"\x24\x0b": 6500, b"\x24\x16": 4500}
_SHT3X_STRETCHING = (b"\x2c\x06", b"\x2c\x0d", b"\x2c\x10")
_SHT4X_MEASURING_US = {b"\xfd": 8300, b"\xf6": 4500, b"\xe0": 1600}


class Sht(_Sensirion):
    """Of the sensor's kind. For a user's own code, it knows the commands of both."""

    def _take(self, data: bytes) -> bool:
        if self.measuring:
            return False
        self._answer = None
        if self.sensor.kind != "sht4x" and self._take_as_sht3x(data):
            return True
        return (self.sensor.kind != "sht3x" and self._take_as_sht4x(data)) or not data

    def _take_as_sht3x(self, data: bytes) -> bool:
        if data in _SHT3X_MEASURING_US:
            self._measure(_SHT3X_MEASURING_US[data], 600e-6, lambda: self._finish(0, 100))
        elif data in _SHT3X_STRETCHING:  # the wait is left out
            self._finish(0, 100)
        elif data == b"\xf3\x2d":  # status
            self._answer = with_crcs(0)
        else:
            return data in (b"\x30\xa2", b"\x30\x41", b"\x30\x66", b"\x30\x93")  # resets, stops
        return True

    def _take_as_sht4x(self, data: bytes) -> bool:
        if data in _SHT4X_MEASURING_US:
            self._measure(_SHT4X_MEASURING_US[data], 320e-6, lambda: self._finish(-6, 125))
        elif data == b"\x89":  # serial number
            self._answer = with_crcs(0x1234, 0x5678)
        else:
            return data == b"\x94"  # reset
        return True

    def _finish(self, least_percent: float, span_percent: float) -> None:
        celsius, percent = self.site.air_c(), self.site.humidity_percent()
        self._gave(100 * celsius, 10 * percent)
        humidity = _ticks(percent, least_percent, span_percent)
        self._answer = with_crcs(_ticks(celsius, -45, 175), humidity)


_SCD4X_MEASURING_US = 5_000_000
_SCD4X_MEASURING_A = 0.018
_SCD4X_IDLE_A = 150e-6
_SCD4X_WAKING_US = 30_000
_SCD4X_STOPPING_US = 500_000
_SCD4X_OFFSET_K = 4.0


def _saturation(celsius: float) -> float:
    """Of water vapour, in proportion, by the Magnus formula."""
    return math.exp(17.62 * celsius / (243.12 + celsius))


class Scd4x(_Sensirion):
    """An SCD41. With `is_scd40` it has no single shot, and cannot be powered down.

    It takes an offset off the temperature for its own heat, of which it has none here, and works
    the humidity out for the result. A new offset lasts until it sleeps.
    """

    POWER_UP_US = _SCD4X_WAKING_US
    is_scd40 = False
    _asleep = _periodic = False
    _result: bytes | None = None

    def _reset(self) -> None:
        self._asleep = self._periodic = False
        self._answer = self._result = None
        self._offset_k = _SCD4X_OFFSET_K
        self._idle()

    def _idle(self) -> None:
        self._rest()
        if not self._asleep:
            self._draw(max(_SCD4X_IDLE_A, self.sensor.idle_current_a))

    def _take(self, data: bytes) -> bool:
        now_us = self._clock.now_us
        if self._asleep and data == b"\x36\xf6":
            self._asleep, self._ready_us = False, now_us + _SCD4X_WAKING_US
            self._idle()
            return False
        if self._asleep or (self.measuring and not self._periodic):
            return False
        match data[:2].hex():
            case "241d" if not self._periodic and data[2:] == with_crcs(int.from_bytes(data[2:4])):
                self._offset_k, self._ready_us = (
                    int.from_bytes(data[2:4]) * 175 / 0xFFFF,
                    now_us + 1000,
                )
            case "e4b8":  # is a result ready?
                self._answer = with_crcs(0x8006 if self._result else 0x8000)
            case "ec05":
                self._answer, self._result = self._result, None
            case "3f86":  # stop
                self._periodic, self._ready_us = False, now_us + _SCD4X_STOPPING_US
                self._idle()
            case "21b1" if not self._periodic:
                self._periodic = True
                self._start()
            case "219d" if not (self._periodic or self.is_scd40):
                self._start()
            case "36e0" if not (self._periodic or self.is_scd40):
                self._asleep, self._result, self._offset_k = True, None, _SCD4X_OFFSET_K
                self._idle()
            case "3682" if not self._periodic:  # serial number
                self._answer = with_crcs(0x1234, 0x5678, 0x9ABC)
            case _:
                return not data
        return True

    def _start(self) -> None:
        self._measure(_SCD4X_MEASURING_US, _SCD4X_MEASURING_A, self._finish)

    def _finish(self) -> None:
        ppm, celsius, percent = self.site.co2_ppm(), self.site.air_c(), self.site.humidity_percent()
        self._gave(ppm, 100 * celsius, 10 * percent)
        shown_c = celsius - self._offset_k
        shown_percent = percent * _saturation(celsius) / _saturation(shown_c)
        self._result = with_crcs(
            round(ppm), _ticks(shown_c, -45, 175), _ticks(shown_percent, 0, 100)
        )
        self._idle()
        if self._periodic:
            self._start()
