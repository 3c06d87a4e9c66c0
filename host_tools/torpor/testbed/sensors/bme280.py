"""The BME280 and BMP280. Raw values come from inverting the floating-point compensation of the
data sheets, where the node's driver has the integer form."""

import struct
from bisect import bisect_left

from torpor.testbed.sensors.part import I2cSensor

# Of the worked example in the BMP280's data sheet, and for humidity typical ones.
_T = (27504, 26435, -1000)
_P = (36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)
_H = (75, 362, 0, 313, 50, 30)
_TRIM, _ID, _RESET, _HUMIDITY_TRIM = 0x88, 0xD0, 0xE0, 0xE1
_HUMIDITY_CONTROL, _STATUS, _CONTROL, _DATA = 0xF2, 0xF3, 0xF4, 0xF7
_SKIPPED = b"\x80\x00\x00"
_NORMAL_MODE = 3
_CURRENTS_A = (350e-6, 714e-6, 340e-6)  # for temperature, pressure and humidity
_TYPICAL_SHARE = 8 / 9.3  # of the longest time, for which those flow


def _fine(raw: int) -> float:
    return (raw / 16384 - _T[0] / 1024) * _T[1] + (raw / 131072 - _T[0] / 8192) ** 2 * _T[2]


def _pressure_pa(raw: int, fine: float) -> float:
    warmth = fine / 2 - 64000
    offset = (warmth**2 * _P[5] / 32768 + warmth * _P[4] * 2) / 4 + _P[3] * 65536
    gain = (1 + (_P[2] * warmth**2 / 524288 + _P[1] * warmth) / 524288 / 32768) * _P[0]
    linear = (1048576 - raw - offset / 4096) * 6250 / gain
    return linear + (_P[8] * linear**2 / 2147483648 + linear * _P[7] / 32768 + _P[6]) / 16


def _humidity_percent(raw: int, fine: float) -> float:
    warmth = fine - 76800
    gain = _H[1] / 65536 * (1 + _H[5] / 67108864 * warmth * (1 + _H[2] / 67108864 * warmth))
    linear = (raw - (_H[3] * 64 + _H[4] / 16384 * warmth)) * gain
    return linear * (1 - _H[0] * linear / 524288)


class Bme280(I2cSensor):
    """In normal mode it measures whenever it is read, and draws nothing for that."""

    POWER_UP_US = 2000
    _pointer = 0

    @property
    def _has_humidity(self) -> bool:
        return self.sensor.kind != "bmp280"

    def _reset(self) -> None:
        registers = self._registers = bytearray(256)
        registers[_ID] = 0x60 if self._has_humidity else 0x58
        struct.pack_into("<HhhHhhhhhhhh", registers, _TRIM, *_T, *_P)
        registers[_DATA : _DATA + 6] = 2 * _SKIPPED
        if self._has_humidity:
            registers[_TRIM + 25], registers[_DATA + 6] = _H[0], _SKIPPED[0]
            packed = (_H[3] >> 4, _H[3] & 15 | (_H[4] & 15) << 4, _H[4] >> 4, _H[5])
            struct.pack_into("<hBBBBb", registers, _HUMIDITY_TRIM, *_H[1:3], *packed)

    def _take(self, data: bytes) -> bool:
        if data:
            self._pointer = data[0]
        for register, value in zip(data[::2], data[1::2], strict=False):
            if (register, value) == (_RESET, 0xB6):
                self._rest()
                self._reset()
            elif register in (_HUMIDITY_CONTROL, _CONTROL, _CONTROL + 1):
                self._registers[register] = value
            if register == _CONTROL:
                self._apply_control()
        return True

    def _apply_control(self) -> None:
        """Only now does the setting for humidity take effect."""
        control, humidity = self._registers[_CONTROL], self._registers[_HUMIDITY_CONTROL]
        codes = (control >> 5, control >> 2 & 7, humidity & 7 if self._has_humidity else 0)
        self._samples = [1 << min(code, 5) >> 1 for code in codes]
        if control & 3 in (1, 2):
            starts_us = (1250, 575, 575)
            times_us = [n and at + 2300 * n for n, at in zip(self._samples, starts_us, strict=True)]
            duration_us = max(sum(times_us), starts_us[0])
            charge = sum(t * a for t, a in zip(times_us, _CURRENTS_A, strict=True))
            self._measure(duration_us, _TYPICAL_SHARE * charge / duration_us, self._finish)

    def _finish(self) -> None:
        self._registers[_CONTROL] &= ~3
        self._convert()

    def _convert(self) -> None:
        site = self.site
        self._gave(100 * site.air_c(), site.pressure_pa(), 10 * site.humidity_percent())
        temperature = bisect_left(range(1 << 20), site.air_c() * 5120, key=_fine)
        fine = _fine(temperature)
        pressure = bisect_left(
            range(1 << 20), -site.pressure_pa(), key=lambda raw: -_pressure_pa(raw, fine)
        )
        humidity = bisect_left(
            range(0xFFFF), site.humidity_percent(), key=lambda raw: _humidity_percent(raw, fine)
        )
        self._registers[_DATA : _DATA + 8] = (
            ((pressure << 4).to_bytes(3) if self._samples[1] else _SKIPPED)
            + ((temperature << 4).to_bytes(3) if self._samples[0] else _SKIPPED)
            + (humidity.to_bytes(2) if self._samples[2] else _SKIPPED[:2])
        )

    def _give(self, count: int) -> bytes:
        if self._registers[_CONTROL] & 3 == _NORMAL_MODE and self._pointer >= _DATA:
            self._convert()
        self._registers[_STATUS] = 0x08 * self.measuring
        return bytes(self._registers[self._pointer : self._pointer + count])
