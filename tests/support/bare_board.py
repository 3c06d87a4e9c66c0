"""A board that records what its pins and buses see, with radios that do as a test says.

Unlike on the bench, only sleeps and SPI transfers take time, so a wait can be checked exactly.
"""

from dataclasses import dataclass
from types import SimpleNamespace

from support.bench import Device

CS, RESET, SCK, MOSI, MISO, IRQ, BUSY = range(1, 8)
IN, OUT, PULL_UP, PULL_DOWN = "in", "out", "up", "down"
TRANSFER_US, TCXO_US, CAD_US, SYMBOL_US = 10, 5000, 2560, 1024
FREQUENCY = bytes.fromhex("d90666")  # 868.1 MHz on an SX1276
_TICKS_PERIOD = 1 << 30
_MOST_CALLS = 50_000


@dataclass
class Pad:
    mode: str = IN
    pull: str | None = None
    level: int | None = None
    held: bool = False


class BareBoard:
    load = Device.load

    def __init__(self):
        self.now_us = self.spun_us = self.waking_us = self._calls = 0
        self.pads, self.inputs, self.i2c = {}, {}, {}
        self.edges, self.reads, self.naps_ms, self.transfers = [], [], [], []
        self.holds_in_deep_sleep = False
        self.nap_us = lambda duration_ms: 1000 * duration_ms
        self.chip = self.adc_uv = None
        self._events = []
        self.modules = {
            "time": self._time(),
            "machine": self._machine(),
            "esp32": SimpleNamespace(gpio_deep_sleep_hold=self._hold_in_deep_sleep),
        }

    def after(self, delay_us, part, **changes):
        self._events.append((self.now_us + delay_us, part, changes))

    def wait_us(self, duration_us):
        self._calls += 1
        assert duration_us >= 0 and self._calls < _MOST_CALLS, "a wait that would never end"
        self.now_us += duration_us
        for event in [each for each in self._events if each[0] <= self.now_us]:
            self._events.remove(event)
            vars(event[1]).update(event[2])

    def ticks_us(self):
        """They wrap 3 ms after the start."""
        self.wait_us(0)
        return (self.now_us - 3000) % _TICKS_PERIOD

    def take_transfers(self):
        """In hexadecimal, since the last call."""
        taken, self.transfers = self.transfers, []
        return [data.hex() for _, data in taken]

    def times_of(self, start):
        return [at_us for at_us, data in self.transfers if data.hex().startswith(start)]

    def edges_of(self, gpio):
        return [(at_us, level) for at_us, each, level in self.edges if each == gpio]

    def open(self, settings):
        """The whole board, with nothing recorded yet."""
        hardware = self.load("torpor_core.board.hardware").Hardware(settings)
        self.edges.clear()
        self.transfers.clear()
        return hardware

    def _hold_in_deep_sleep(self, on):
        self.holds_in_deep_sleep = on

    def _time(self):
        def sleep_us(duration_us):
            self.spun_us += duration_us
            self.wait_us(duration_us)

        half = _TICKS_PERIOD // 2
        return SimpleNamespace(
            sleep_us=sleep_us,
            sleep_ms=lambda duration_ms: self.wait_us(1000 * duration_ms),
            ticks_us=self.ticks_us,
            ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS_PERIOD,
            ticks_diff=lambda new, old: (new - old + half) % _TICKS_PERIOD - half,
        )

    def _machine(self):
        board = self

        class Pin:
            IN, OUT, PULL_UP, PULL_DOWN = IN, OUT, PULL_UP, PULL_DOWN

            def __init__(self, gpio, mode=None, pull=None, **options):
                self.gpio, self.pad = gpio, board.pads.setdefault(gpio, Pad())
                if mode:
                    self.pad.mode, self.pad.pull = mode, pull
                if mode == IN:
                    self.pad.level = None
                self.init(**options)

            def init(self, *, value=None, hold=None):
                if hold is not None:
                    self.pad.held = False
                if value is not None:
                    self(value)
                if hold:
                    self.pad.held = True

            def __call__(self, level=None):
                if level is None:
                    board.reads.append((board.now_us, self.gpio))
                    return int(board.inputs.get(self.gpio, int)())
                if self.pad.mode == OUT and not self.pad.held and level != self.pad.level:
                    self.pad.level = level
                    board.edges.append((board.now_us, self.gpio, level))

        class SoftSPI:
            def __init__(self, baudrate, *, sck, mosi, miso):
                assert (sck.gpio, mosi.gpio, miso.gpio) == (SCK, MOSI, MISO)

            def write_readinto(self, data, answer):
                assert board.pads[CS].level == 0
                board.wait_us(TRANSFER_US)
                board.transfers.append((board.now_us, bytes(data)))
                answer[:] = board.chip.answer(bytes(data))

        class SoftI2C:
            def __init__(self, *, scl, sda):
                self.pins = (scl.gpio, sda.gpio)

            def _registers(self, address):
                if (*self.pins, address) not in board.i2c:
                    raise OSError("ENODEV")
                return board.i2c[*self.pins, address]

            def readfrom_mem(self, address, register, count):
                return bytes(self._registers(address)[register + at] for at in range(count))

            def writeto_mem(self, address, register, data):
                self._registers(address).update(enumerate(data, register))

        def adc(pin, *, atten):
            return SimpleNamespace(read_uv=lambda: board.adc_uv(pin.gpio, atten))

        def lightsleep(duration_ms):
            assert board.pads[CS].held and board.pads[CS].level == 1
            board.naps_ms.append(duration_ms)
            board.wait_us(board.nap_us(duration_ms) + board.waking_us)

        return SimpleNamespace(
            Pin=Pin, SoftSPI=SoftSPI, SoftI2C=SoftI2C, ADC=adc, lightsleep=lightsleep
        )


class ScriptedSx1262:
    """`raises` maps an opcode to the flags that it sets, and how many microseconds later."""

    def __init__(self, board):
        self._board, board.chip = board, self
        board.inputs |= {BUSY: lambda: self.busy, IRQ: lambda: self.flags & 0xA3}
        self.busy = False
        self.flags = self.errors = self.raw_rssi = self.raw_snr = self.offset = 0
        self.mode, self.packet_type, self.frame = 2, 1, b""
        self.registers = dict(enumerate(b"SX1261", 0x320))
        self.raises = {0xC5: (0x80, 0), 0x83: (0x01, 0)}

    def answer(self, data):
        opcode, status = data[0], bytes((self.mode << 4 | 0x04,))
        readings = {
            0x11: (self.packet_type,),
            0x12: self.flags.to_bytes(2),
            0x13: (len(self.frame), self.offset),
            0x14: (self.raw_rssi, self.raw_snr & 255),
            0x15: (self.raw_rssi,),
            0x17: self.errors.to_bytes(2),
        }
        if opcode in readings:
            assert len(data) == 2 + len(readings[opcode]), "not the command's length"
            return 2 * status + bytes(readings[opcode])
        if opcode == 0x1D:
            first = int.from_bytes(data[1:3])
            return 4 * status + bytes(self.registers[first + at] for at in range(len(data) - 4))
        if opcode == 0x1E:
            buffer = bytes(self.offset) + self.frame + bytes(256)
            return 3 * status + buffer[data[1] :][: len(data) - 3]
        if opcode == 0x0D:
            self.registers.update(enumerate(data[3:], int.from_bytes(data[1:3])))
        elif opcode == 0x02:
            self.flags &= ~int.from_bytes(data[1:])
        elif opcode in self.raises:
            flags, delay_us = self.raises[opcode]
            self._board.after(delay_us, self, flags=self.flags | flags)
        return status * len(data)


class ScriptedSx1276:
    """`raises` maps a mode to the flags that it sets, and how many microseconds later."""

    def __init__(self, board):
        self._board, board.chip = board, self
        board.inputs[IRQ] = lambda: self.flags & 0x40
        self.registers = bytearray(128)
        self.registers[1], self.registers[6:9], self.registers[0x42] = 0x80, FREQUENCY, 0x12
        self.fifo = bytearray(256)
        self.flags = self.status = self.raw_rssi = 0
        self.ignored = set()  # addresses that take no write
        self.raises = {0x87: (0x04, 0), 0x83: (0x08, 0)}

    def answer(self, data):
        first, answer = data[0] & 0x7F, bytearray(1)
        for at, value in enumerate(data[1:]):
            address = first and first + at
            if data[0] & 0x80:
                self._write(address, value)
            answer.append(0 if data[0] & 0x80 else self._read(address))
        return answer

    def _next_place(self):
        place = self.registers[0x0D]
        self.registers[0x0D] = (place + 1) % 256
        return place

    def _read(self, address):
        if address == 0:
            return self.fifo[self._next_place()]
        live = {0x12: self.flags, 0x18: self.status, 0x1B: self.raw_rssi}
        return live.get(address, self.registers[address])

    def _write(self, address, value):
        if address == 0:
            self.fifo[self._next_place()] = value
        elif address == 0x12:
            self.flags &= ~value
        elif address not in self.ignored:
            self.registers[address] = value
        if address == 1 and value in self.raises:
            flags, delay_us = self.raises[value]
            self._board.after(delay_us, self, flags=self.flags | flags)


def bare_settings(*chips, sense_us=0, spreading_factor=7, cad_lbt=False, setup=b"", **others):
    """Three powers, which draw 60, 50 and 40 mA. The legal limit is -80 dBm, a busy one -100."""
    on_wake = (bytes.fromhex("0801f700a300000000"), bytes((0x88, 1, 22, 10, 16 * cad_lbt, 0, 0, 0)))
    sx1262_powers = bytes.fromhex("3c040716 32030514 28020212")
    sx1276_powers = bytes.fromhex("3c8c0000 328b0000 288a0000")
    radios = {
        "sx1262": (IRQ, BUSY, (TCXO_US, CAD_US, on_wake, sx1262_powers, 10**6, setup)),
        "sx1276": (IRQ, (-100, CAD_US, FREQUENCY, -157, sx1276_powers, 10**6, setup)),
    }
    return {
        "awake_pins": ((CS, 1, False), (RESET, 1, True), (SCK, 0, False), (MOSI, 0, False)),
        "asleep_pins": ((CS, 1), (SCK, 0), (MOSI, 0)),
        "miso": MISO,
        "air": ((spreading_factor, 125_000), sense_us, -80),
        "needs_whole": False,
        **{chip: radios[chip] for chip in chips},
        **others,
    }


def bare_radio(name, waking_us=0, **options):
    """The board, its chip and the whole driver."""
    board = BareBoard()
    chip = {"sx1262": ScriptedSx1262, "sx1276": ScriptedSx1276}[name](board)
    radio = board.open(bare_settings(name, **options)).radio
    radio.waking_us = board.waking_us = waking_us
    return board, chip, radio
