"""Temperature probes on a wire that answers as the DS18B20 and DS18S20 data sheets say."""

from types import SimpleNamespace

import pytest

from support.sensor_pads import Pin, chip

CONVERSION_MS = {0x1F: 93.75, 0x3F: 187.5, 0x5F: 375, 0x7F: 750, 0xFF: 750}


def crc8(data):
    crc = 0
    for byte in data:
        for place in range(8):
            crc = crc >> 1 ^ 0x8C * ((crc ^ byte >> place) & 1)
    return crc


def sealed(data):
    return bytes([*data, crc8(data)])


class Probe:
    def __init__(self, serial=1, word=0x0191, setup=0x7F, remainder=0x10, settable=True):
        self.rom = sealed(b"\x28" + serial.to_bytes(6))
        self.word, self.setup, self.remainder, self.settable = word, setup, remainder, settable
        self.ready_us = None

    def is_busy(self):
        return self.ready_us is not None and chip.now_us < self.ready_us

    def scratchpad(self):
        done = self.ready_us is not None and not self.is_busy()
        word, remainder = (self.word, self.remainder) if done else (0x0550, 0x0C)
        return sealed([word & 255, word >> 8, 0x4B, 0x46, self.setup, 0xFF, remainder, 0x10])


class Wire:
    def attach(self, *probes):
        chip.reset()
        self.probes, self.commands = probes, []
        self.spoil = lambda answer: answer

    def reset(self, pin):
        self.heard, self.answer, self.slots = b"", None, 0
        self.chosen = list(self.probes)
        return bool(self.probes)

    def writebyte(self, pin, byte):
        self.heard += bytes([byte])
        if len(self.heard) == 1:
            self.commands.append(byte)
        if self.heard[0] == 0x55 and len(self.heard) == 9:
            self.chosen = [probe for probe in self.probes if probe.rom == self.heard[1:]]
        self.function = self.heard[{0x55: 9, 0xCC: 1}.get(self.heard[0], 99) :]
        for probe in self.chosen:
            if self.function == b"\x44":
                probe.ready_us = chip.now_us + 1000 * CONVERSION_MS[probe.setup]
            elif self.function[:1] == b"\x4e" and len(self.function) == 4 and probe.settable:
                probe.setup = byte

    def readbyte(self, pin):
        if self.answer is None:
            assert self.heard == b"\x33" or self.function == b"\xbe"
            answer = [0xFF] * 20
            for probe in self.chosen:
                for at, byte in enumerate(probe.scratchpad() if self.function else probe.rom):
                    answer[at] &= byte
            self.answer = iter(self.spoil(answer))
        return next(self.answer)

    def _rom_bit(self, probe):
        return int.from_bytes(probe.rom, "little") >> self.slots // 3 & 1

    def readbit(self, pin):
        if self.heard != b"\xf0":
            return int(pin() and not any(probe.is_busy() for probe in self.chosen))
        level = all(self._rom_bit(probe) ^ self.slots % 3 for probe in self.chosen)
        self.slots += 1
        return int(level)

    def writebit(self, pin, bit):
        self.chosen = [probe for probe in self.chosen if self._rom_bit(probe) == bit]
        self.slots += 1


wire = Wire()
_onewire = {"crc8": crc8} | {
    name: getattr(wire, name) for name in ("reset", "writebyte", "readbyte", "readbit", "writebit")
}
driver = chip.load("sensor_ds18b20", _onewire=_onewire)
search = chip.load("sensor_probes", _onewire=_onewire)


def read(bits=12, rom=None, places=None, state=None, proven=0):
    return chip.read(driver.read_ds18b20((6, bits, rom, places), state, proven))


@pytest.mark.parametrize(
    ("word", "celsius"),
    [
        (0x07D0, 125),
        (0x0550, 85),
        (0x0191, 25.0625),
        (0x00A2, 10.125),
        (0x0003, 0.1875),
        (0x0000, 0),
        (0xFFF8, -0.5),
        (0xFF5E, -10.125),
        (0xFE6F, -25.0625),
        (0xFC90, -55),
    ],
)
def test_a_probes_word_is_a_signed_number_of_sixteenths(word, celsius):
    wire.attach(Probe(word=word))
    assert read() == [pytest.approx(100 * celsius, abs=0.5)]
    assert (chip.pads[6].mode, chip.pads[6].pull) == (Pin.OPEN_DRAIN, Pin.PULL_UP)


@pytest.mark.parametrize(
    ("bits", "setup", "wait_ms", "value"),
    [(9, 0x1F, 94, 2550), (10, 0x3F, 188, 2575), (11, 0x5F, 375, 2588), (12, 0x7F, 750, 2594)],
)
def test_each_bit_less_halves_the_wait_and_doubles_the_step(bits, setup, wait_ms, value):
    wire.attach(probe := Probe(word=0x019F))
    assert read(bits, proven=1) == [value]
    assert (probe.setup, chip.now_us) == (setup, 1000 * wait_ms)
    assert len(wire.commands) == (2 if bits == 12 else 3)


@pytest.mark.parametrize(
    ("word", "remainder", "value"), [(0x0032, 12, 2500), (0x0033, 4, 2550), (0xFFCE, 8, -2475)]
)
def test_a_ds18s20s_remainder_refines_its_half_degrees(word, remainder, value):
    wire.attach(Probe(word=word, setup=0xFF, remainder=remainder))
    assert read() == [value]


@pytest.mark.parametrize(
    ("probes", "outcome"),
    [
        ([], "no answer"),
        ([{"word": 0x07D1}], "out of range"),
        ([{"word": 0xFC8F}], "out of range"),
        ([{"word": 0x0550, "remainder": 0x0C}], "lost power"),
        ([{"word": 0x0194, "remainder": 0x0C}], [2525]),
        ([{"serial": 1}, {"serial": 2}], "bad CRC"),
    ],
    ids=str,
)
def test_a_value_that_cannot_be_true_is_refused_with_its_reason(probes, outcome):
    wire.attach(*(Probe(**each) for each in probes))
    assert read() == outcome


def test_an_empty_wire_is_not_waited_for():
    wire.attach()
    assert (read(proven=1), chip.now_us) == ("no answer", 0)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda answer: [answer[0] ^ 4, *answer[1:]], "bad CRC"),
        (lambda _: bytes(9), "bad CRC"),
        (lambda _: b"\xff" * 9, "no answer"),
    ],
    ids=["one bit", "zeros", "ones"],
)
def test_a_damaged_scratchpad_is_refused(spoil, fault):
    wire.attach(Probe())
    wire.spoil = spoil
    assert read(proven=1) == fault


@pytest.mark.parametrize("from_us", [0, 1])
def test_a_shorted_wire_is_named_before_or_after_the_conversion(from_us):
    wire.attach(Probe())
    chip.pads[6].outside = lambda: chip.now_us < from_us
    assert (read(), chip.now_us) == ("line low", 750_000 * from_us)


@pytest.mark.parametrize(("by_rom", "fault"), [(False, "not ready"), (True, "fixed resolution")])
def test_a_copy_that_cannot_be_set_is_not_read_early(by_rom, fault):
    wire.attach(probe := Probe(settable=False))
    assert read(11, probe.rom if by_rom else None) == fault


def test_a_rom_code_picks_one_probe_of_several():
    wire.attach(Probe(1, 0x0010), second := Probe(2, 0x0020))
    assert read(rom=second.rom) == [200]


@pytest.mark.parametrize("serials", [[5], [3, 1, 2], [1 << 47, 0, 255, 256, 257, 1 << 40]], ids=str)
def test_a_search_finds_each_probe_once_in_order(serials):
    wire.attach(*map(Probe, serials))
    assert search.search_probes(Pin(6)) == [Probe(each).rom for each in sorted(serials)]


def test_a_search_stops_at_sixteen_probes():
    wire.attach(*map(Probe, range(17)))
    assert len(search.search_probes(Pin(6))) == 16


def read_places(state, *serials, proven=0):
    """Each probe measures its serial number in degrees. The wire has the second to fourth place."""
    wire.attach(*(Probe(serial, 16 * serial) for serial in serials))
    return [read(places=(8, own, 32), state=state, proven=proven) for own in (8, 16, 24)]


@pytest.fixture
def state():
    return SimpleNamespace(probe_codes=b"a" * 8 + bytes(24) + b"z" * 32, save_at_ms=99)


def test_probes_take_places_in_the_order_of_their_codes_once_all_are_there(state):
    assert read_places(state, 3, 1) == read_places(state, 1, 2, 3, 4) == ["probe count"] * 3
    assert state.save_at_ms == 99
    assert read_places(state, 3, 1, 2) == [[100], [200], [300]]
    assert state.probe_codes == b"a" * 8 + b"".join(Probe(n).rom for n in (1, 2, 3)) + b"z" * 32
    assert state.save_at_ms == 0


def test_a_probe_that_fails_moves_no_other_and_new_ones_take_the_vacant_places(state):
    read_places(state, 4, 5, 6)
    assert read_places(state, 5, 6) == ["probe count", [500], [600]]
    assert read_places(state, 9, 5, 6) == [[900], [500], [600]]
    assert read_places(state, 2, 5, 1) == [[100], [500], [200]]


def test_a_wire_is_searched_no_more_than_it_must_be(state):
    wire.attach(*map(Probe, (1, 2, 3)))
    read(places=(8, 8, 32), state=state)
    assert wire.commands.count(0xF0) == 3
    assert read_places(state, 1, 2, 3, proven=1) == [[100], [200], [300]]
    assert 0xF0 not in wire.commands
