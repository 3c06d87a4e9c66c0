"""The BH1750."""

from torpor.testbed.sensors.part import I2cSensor

_USUAL_INTEGRATION = 69
_MEASURING_A = 120e-6
_COUNTS_PER_LUX = {0: 1.2, 1: 2.4, 3: 1.2}  # by a command's lowest bits
_LONGEST_US = {0: 180_000, 1: 180_000, 3: 24_000}


class Bh1750(I2cSensor):
    """It gives its last result until it has a new one."""

    POWER_UP_US = 1000

    def _reset(self) -> None:
        self._integration, self._count, self._continuous = _USUAL_INTEGRATION, 0, 0

    def _take(self, data: bytes) -> bool:
        for command in data[:1]:
            if command >> 3 == 0b01000:
                self._integration = self._integration & 0x1F | (command & 7) << 5
            elif command >> 5 == 0b011:
                self._integration = self._integration & 0xE0 | command & 0x1F
            elif command >> 4 in (1, 2) and command & 15 in _LONGEST_US:
                self._start(command)
            elif command == 0x07:
                self._count = 0
            elif command == 0x00:
                self._continuous = 0
                self._rest()
        return len(data) <= 1

    def _start(self, command: int) -> None:
        share = self._integration / _USUAL_INTEGRATION
        self._continuous = 0

        def finish() -> None:
            self._convert(command)
            if command >> 4 == 1:
                self._continuous = command
                self._draw(_MEASURING_A)

        self._measure(_LONGEST_US[command & 15] * share, _MEASURING_A, finish)

    def _convert(self, command: int) -> None:
        per_lux = _COUNTS_PER_LUX[command & 15] * self._integration / _USUAL_INTEGRATION
        self._gave(self.site.light_lux())
        self._count = min(round(self.site.light_lux() * per_lux), 0xFFFF)

    def _give(self, count: int) -> bytes:
        if self._continuous:
            self._convert(self._continuous)
        return self._count.to_bytes(2)
