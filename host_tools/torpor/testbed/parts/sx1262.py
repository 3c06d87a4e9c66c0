"""An SX1262 in LoRa mode, at the level of its SPI commands."""

from collections.abc import Callable

from torpor.testbed.medium.air import Transmission
from torpor.testbed.medium.modulation import Modulation
from torpor.testbed.parts.radio_chip import HIGHEST_SNR_DB, WRONG_PATH_LOSS_DB, RadioChip, State
from torpor.testbed.parts.sx1262_settings import (
    IMAGE_BAND_AT_RESET,
    NEEDS_PACKET_TYPE,
    NEEDS_STANDBY,
    NEEDS_STANDBY_RC,
    PARAMETER_BYTES,
    Op,
    Settings,
)

_TX_DONE, _RX_DONE, _PREAMBLE, _HEADER_VALID, _HEADER_ERROR = 0x01, 0x02, 0x04, 0x10, 0x20
_CRC_ERROR, _CAD_DONE, _CAD_DETECTED, _TIMEOUT = 0x40, 0x80, 0x100, 0x200
_XOSC_START_ERROR = 0x20
_CONTINUOUS = 0xFFFFFF
_TICK_US = 15.625

_COLD_START_US = 3500
_WARM_START_US = 340
_FALLING_ASLEEP_US = 500
_CALIBRATION_US = 3500
_COMMAND_US = 10
_CRYSTAL_START_US = 31
_RX_START_US = 62
_TX_START_US = 105
_RAMPS_US = (10, 20, 40, 80, 200, 800, 1700, 3400)
_CAD_NEEDS_SYMBOLS = 2
_CAD_LBT = 0x10
_FALSE_ALARM_EVERY = 2  # assumed, for a threshold that noise reaches
_TCXO_NEEDS_US = 1000  # the shortest start that other drivers program
_LDO_EXTRA_A = 0.0043
# By paDutyCycle and hpMax: SWSD003's table for the SX1262MB1CAS at full drive, less the measured.
_RATED_EXCESS_DB = {b"\1\1": 2.2, b"\1\2": 1.7, b"\2\2": 1.4, b"\2\3": 1.3, b"\4\7": 0.8}

_OPS = {int(op): op for op in Op}
_STATUS_MODES = {State.STANDBY: 3, State.CAD: 5, State.RX: 5, State.TX: 6}
_STANDBY = (State.STANDBY_RC, State.STANDBY)


class Sx1262(RadioChip):
    """Tests may set what no source settles: `tcxo_needs_us`, `knows_cad_lbt`, and whether the
    oscillator runs on after CAD. Left at None, that follows a measured `blind_time`. With
    `sends_as_rated`, it is as strong as Semtech rates it, and not as one module was measured."""

    sends_as_rated = False
    tcxo_needs_us = _TCXO_NEEDS_US
    knows_cad_lbt = True
    oscillator_survives_cad: bool | None = None
    _cads = 0
    _flags = 0
    _ignoring = False  # the present transfer began while the chip could not take it

    @property
    def busy_level(self) -> int | None:
        if self.state is State.OFF:
            return None
        return int(self.busy_stuck or self._in_reset or self._deaf())

    def set_chip_select(self, level: int | None) -> None:
        """A floating line drifts low sooner or later, and so wakes the chip."""
        super().set_chip_select(level)
        if level != 1 and self.state is State.SLEEP:
            if self._clock.now_us < self._ready_us:
                self._violate("chip select fell while the chip was falling asleep")
            self._wake()

    def _deaf(self) -> bool:
        return self.state is State.SLEEP or self._clock.now_us < self._ready_us

    def _busy_for(self, duration_us: int) -> None:
        self._ready_us = self._clock.now_us + duration_us

    def _power_on_reset(self) -> None:
        has_tcxo = bool(self._board.radio.tcxo_v)
        self._settings = Settings()
        self._buffer = bytearray(256)
        self._flags = 0
        self._errors = _XOSC_START_ERROR if has_tcxo else 0
        self._calibrated = not has_tcxo
        self._warm = self._continuous = False
        self._packet_place, self._packet_status = bytes(2), bytes(3)
        self._busy_for(_COLD_START_US)
        self._enter(State.STANDBY_RC)

    def _wake(self) -> None:
        if not self._warm:
            self._power_on_reset()
            return
        self._settings.pass_warm_sleep()
        self._buffer = bytearray(256)
        self._busy_for(_WARM_START_US)
        self._enter(State.STANDBY_RC)

    def _interrupting(self) -> bool:
        return bool(self._flags & int.from_bytes(self._settings.last[Op.IRQ_PARAMS][2:4]))

    def _raise(self, flags: int) -> None:
        self._flags |= flags & int.from_bytes(self._settings.last[Op.IRQ_PARAMS][:2])
        self._on_change()

    def _rx_current_a(self) -> float:
        wasteful = self._board.radio.dcdc and not self._settings.last[Op.REGULATOR][0]
        return super()._rx_current_a() + wasteful * _LDO_EXTRA_A

    def _answer(self, start: int) -> bytes | None:
        if start == 0:
            self._ignoring = self._deaf()
        if self._ignoring:
            return None
        status, size = bytes((_STATUS_MODES.get(self.state, 2) << 4 | 0x02,)), len(self._received)
        lead, data = self._reading(bytes(self._received))
        return (status * lead + data).ljust(size, status)[start:size]

    def _reading(self, command: bytes) -> tuple[int, bytes]:
        """How many status bytes come first, and the data."""
        match command[0]:
            case Op.GET_IRQ:
                return 2, self._flags.to_bytes(2)
            case Op.GET_PACKET_TYPE:
                return 2, self._settings.last[Op.PACKET_TYPE][:1]
            case Op.GET_RX_BUFFER:
                return 2, self._packet_place
            case Op.GET_PACKET_STATUS:
                return 2, self._packet_status
            case Op.GET_ERRORS:
                return 2, self._errors.to_bytes(2)
            case Op.GET_RSSI if self.state is State.RX:
                return 2, bytes((_half_dbs(self._air.rssi_dbm(self, self._receiving_with)),))
            case Op.GET_RSSI:
                self._violate("RSSI read outside reception")
                return 2, b"\xff"
            case Op.READ_REGISTER:
                first, registers = int.from_bytes(command[1:3]), self._settings.registers
                return 4, bytes(registers.get(first + at, 0) for at in range(len(command) - 4))
            case Op.READ_BUFFER if len(command) > 1:
                return 3, self._from_buffer(command[1], 256)
        return 0, b""

    def _from_buffer(self, offset: int, length: int) -> bytes:
        return bytes((self._buffer * 2)[offset : offset + length])

    def _to_buffer(self, offset: int, data: bytes) -> None:
        for at, byte in enumerate(data, offset):
            self._buffer[at % 256] = byte

    def _end_transfer(self, data: bytes) -> None:
        op, parameters = _OPS.get(data[0]), data[1:]
        if op is None or op is Op.GET_STATUS:
            return  # unknown opcodes do nothing, and GetStatus is a usual way to wake the chip
        if self._ignoring:
            self._violate(f"{op.name} lost: the chip was busy or asleep")
        elif op in PARAMETER_BYTES:
            if fault := self._refusal(op, parameters):
                self._violate(f"{op.name} refused: {fault}")
            else:
                self._busy_for(_COMMAND_US)
                self._execute(op, parameters)

    def _refusal(self, op: Op, parameters: bytes) -> str | None:
        if len(parameters) < PARAMETER_BYTES[op]:
            return "too few bytes"
        if op in NEEDS_STANDBY_RC and self.state is not State.STANDBY_RC:
            return "needs STDBY_RC"
        if op in NEEDS_STANDBY and self.state not in _STANDBY:
            return "needs standby"
        if op in NEEDS_PACKET_TYPE and not self._settings.is_lora:
            return "the packet type is not LoRa"
        return None

    def _execute(self, op: Op, parameters: bytes) -> None:
        settings = self._settings
        match op:
            case Op.CLEAR_IRQ:
                self._flags &= ~int.from_bytes(parameters[:2])
                self._on_change()
            case Op.CLEAR_ERRORS:
                self._errors = 0
            case Op.WRITE_REGISTER:
                settings.registers.update(enumerate(parameters[2:], int.from_bytes(parameters[:2])))
            case Op.WRITE_BUFFER:
                self._to_buffer(parameters[0], parameters[1:])
            case Op.SLEEP:
                self._warm, self._flags = bool(parameters[0] & 0x04), 0
                self._busy_for(_FALLING_ASLEEP_US)
                self._enter(State.SLEEP)
            case Op.STANDBY if parameters[0]:
                self._start_oscillator(0)
            case Op.STANDBY:
                self._enter(State.STANDBY_RC)
            case Op.CALIBRATE | Op.CALIBRATE_IMAGE:
                self._calibrate(op, parameters)
            case Op.TX | Op.RX | Op.CAD:
                self._operate(op, int.from_bytes(parameters[:3]))
            case _:
                settings.last[op] = parameters
                self._on_change()

    def _calibrate(self, op: Op, parameters: bytes) -> None:
        if not self._start_oscillator(_CALIBRATION_US):
            return
        self._enter(State.STANDBY_RC)
        if op is Op.CALIBRATE_IMAGE:
            self._settings.last[op] = parameters
        elif parameters[0] & 0x7F == 0x7F:
            self._calibrated = True
            self._settings.last[Op.CALIBRATE_IMAGE] = IMAGE_BAND_AT_RESET

    def _start_oscillator(self, then_us: int) -> bool:
        """BUSY stays high until it runs, and for `then_us` more."""
        tcxo = self._settings.last.get(Op.TCXO)
        if bool(tcxo) != bool(self._board.radio.tcxo_v):
            self._errors |= _XOSC_START_ERROR
            self._violate("the oscillator does not start: the TCXO setting does not fit the board")
            return False
        if self.state is State.STANDBY_RC:
            delay_us = _ticks_us(int.from_bytes(tcxo[1:4])) if tcxo else 0
            needs_us = min(self.tcxo_needs_us, self._board.radio.oscillator_start_s * 1e6)
            if delay_us + _TICK_US < needs_us:
                self._errors |= _XOSC_START_ERROR
                return False
            then_us += _CRYSTAL_START_US + delay_us
        self._busy_for(max(then_us, _COMMAND_US))
        self._enter(State.STANDBY)
        return True

    def _operate(self, op: Op, timeout_ticks: int) -> None:
        settings, modulation = self._settings, self._settings.modulation()
        if (
            modulation is None
            or (op is Op.TX and settings.amplifier() is None)
            or not self._calibrated
            or (op is Op.CAD and Op.CAD_PARAMS not in settings.last)
        ):
            self._violate(f"{op.name} refused: not configured or not calibrated")
            return
        for weakness in settings.weaknesses(modulation, op is Op.TX):
            self._violate(weakness)
        action: Callable[[], None] = {
            Op.TX: lambda: self._send(modulation),
            Op.RX: lambda: self._receive(modulation, timeout_ticks),
            Op.CAD: lambda: self._sense(modulation),
        }[op]
        start_us = _RX_START_US
        if op is Op.TX:
            start_us = _TX_START_US + _RAMPS_US[settings.last[Op.TX_PARAMS][1] & 7]
        if self._start_oscillator(start_us):
            self._after(self._ready_us - self._clock.now_us, action)

    def _fall_back(self, flags: int) -> None:
        keeps_oscillator = self._settings.last[Op.FALLBACK][0] != 0x20
        self._enter(State.STANDBY if keeps_oscillator else State.STANDBY_RC)
        self._raise(flags)

    def _send(self, modulation: Modulation) -> None:
        last, loss_db = self._settings.last, self.antenna_loss_db
        if self._board.radio.dio2_switch and not last[Op.DIO2_SWITCH][0]:
            self._violate("sent with the antenna switch set for reception")
            loss_db = WRONG_PATH_LOSS_DB
        payload = self._from_buffer(last[Op.BUFFER_BASE][0], self._settings.length)
        setting = self._settings.amplifier()
        assert setting
        loss_db -= self.sends_as_rated * _RATED_EXCESS_DB.get(setting.values[:2], 0)
        self._transmit(payload, modulation, setting, loss_db, lambda: self._fall_back(_TX_DONE))

    def _receive(self, modulation: Modulation, timeout_ticks: int) -> None:
        self._receiving_with, self._continuous = modulation, timeout_ticks == _CONTINUOUS
        self._write_at = self._settings.last[Op.BUFFER_BASE][1]
        self._enter(State.RX)
        self._air.listen(self, modulation)
        if timeout_ticks and not self._continuous:
            self._after(_ticks_us(timeout_ticks), lambda: self._fall_back(_TIMEOUT))

    def _sense(self, modulation: Modulation) -> None:
        code, _, _, exit_mode = self._settings.last[Op.CAD_PARAMS][:4]
        if code > 4 or exit_mode not in (0, _CAD_LBT):
            self._violate("CAD with a symbol code over 4, or an exit mode that is not modelled")
        symbols = 1 << min(code, 4)
        needed_us = modulation.symbols_us(min(symbols, _CAD_NEEDS_SYMBOLS))

        def noticeable(signal: Transmission, from_us: int, to_us: int) -> bool:
            return min(signal.end_us, to_us) - max(signal.start_us, from_us) >= needed_us

        def done(detected: bool) -> None:
            self._cads += 1
            if self._settings.cad_cries_wolf(modulation):
                detected |= self._cads % _FALSE_ALARM_EVERY == 0
            self._enter(State.STANDBY if self._oscillator_survives() else State.STANDBY_RC)
            self._raise(_CAD_DONE | detected * _CAD_DETECTED)
            if exit_mode == _CAD_LBT and self.knows_cad_lbt and not detected:
                self._operate(Op.TX, 0)

        listening_us, total_us = map(modulation.symbols_us, (symbols, symbols + 0.5))
        self._detect(modulation, listening_us, total_us, noticeable, done)

    def _oscillator_survives(self) -> bool:
        """The fallback mode is documented for TX and RX only."""
        if self.oscillator_survives_cad is not None:
            return self.oscillator_survives_cad
        measured_s = self._board.figures.blind_time_s
        return measured_s is not None and measured_s < self._board.radio.oscillator_start_s

    def on_preamble(self) -> None:
        self._raise(_PREAMBLE)

    def on_header(self, transmission: Transmission) -> None:
        if len(transmission.payload) > self._settings.length:
            self._air.stop_listening(self)
            self._air.listen(self, self._receiving_with)
            self._raise(_HEADER_ERROR)
            return
        if self._step:
            self._step.cancel()  # a header stops the timer
        self._raise(_HEADER_VALID)

    def on_frame(self, payload: bytes, intact: bool, rssi_dbm: float, snr_db: float) -> None:
        self._to_buffer(self._write_at, payload)
        self._packet_place = bytes((len(payload), self._write_at))
        self._write_at = (self._write_at + len(payload)) % 256
        quarter_dbs = round(4 * min(max(snr_db, -32), HIGHEST_SNR_DB))
        self._packet_status = bytes((_half_dbs(rssi_dbm), quarter_dbs & 255, _half_dbs(rssi_dbm)))
        (self._raise if self._continuous else self._fall_back)(
            _RX_DONE if intact else _RX_DONE | _CRC_ERROR
        )

    def on_lost_lock(self) -> None:
        """The flags stay as they are."""


def _half_dbs(dbm: float) -> int:
    return min(max(round(-2 * dbm), 0), 255)


def _ticks_us(ticks: int) -> int:
    return round(ticks * _TICK_US)
