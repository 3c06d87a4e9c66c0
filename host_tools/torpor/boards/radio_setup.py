"""The bytes that configure each radio, worked out here so that a device need not.

Layouts, tables and workarounds follow Semtech's sx126x and sx127x drivers in LoRa Basics Modem.
"""

import math

from torpor.boards.radio_timing import cad_symbols
from torpor.boards.schema import TCXO_VOLTS, Radio
from torpor.radio.network import Network
from torpor_core.radio.airtime import LOW_DATA_RATE_SYMBOL_US, PREAMBLE_SYMBOLS, symbol_time_us

_CRYSTAL_HZ = 32_000_000
_WIDEST_HZ = 500_000
_LOW_BAND_END_HZ = 525_000_000
_BANDWIDTH_STEPS = {125_000: 0, 250_000: 1, _WIDEST_HZ: 2}
_CODING_RATE_4_5 = 1
_SX1262_TICKS_PER_S = 64_000
# For two symbols at SF7 to SF12. Four symbols take one less.
_CAD_PEAKS = (22, 22, 24, 25, 26, 29)
_CAD_PEAKS_WIDEST = (21, 22, 34, 34, 37, 41)  # from SF9 up with the 11 that Basics Modem adds
_CAD_LBT = 0x10
_CAD_MINIMUM = 10


def _low_data_rate(network: Network) -> bool:
    return symbol_time_us(network.spreading_factor, network.bandwidth_hz) >= LOW_DATA_RATE_SYMBOL_US


def _change_bits(register: int, mask: int, bits: int) -> bytes:
    """No command of the chip's: `set_up_sx1262` reads, changes and writes the register."""
    return b"\xff" + register.to_bytes(2) + bytes((mask, bits))


def sx1262_tcxo_command(radio: Radio, start_s: float) -> bytes:
    """SetDIO3AsTcxoCtrl."""
    voltage = TCXO_VOLTS.index(round(radio.tcxo_v or 0, 3))
    return bytes((0x97, voltage)) + round(start_s * _SX1262_TICKS_PER_S).to_bytes(3)


def sx1262_commands(radio: Radio, network: Network) -> tuple[tuple[bytes, ...], bytes]:
    """The commands for every wake, and a cold start's as one script, each led by its length."""
    sf, widest = network.spreading_factor, network.bandwidth_hz == _WIDEST_HZ
    bandwidth = 4 + _BANDWIDTH_STEPS[network.bandwidth_hz]
    setup = [b"\x80\x00"]  # SetStandby, RC
    if radio.tcxo_v:
        setup.append(sx1262_tcxo_command(radio, radio.tcxo_start_s))
    setup += [
        b"\x07\x00\x00",  # ClearDeviceErrors: the reset tried to calibrate with no TCXO running
        bytes((0x96, radio.dcdc)),  # SetRegulatorMode
        b"\x89\x7f",  # Calibrate
        b"\x98" + _image_band(network.frequency_hz),  # CalibrateImage
        bytes((0x9D, radio.dio2_switch)),  # SetDIO2AsRfSwitchCtrl
        b"\x8a\x01",  # SetPacketType, LoRa
        b"\x86" + ((network.frequency_hz << 25) // _CRYSTAL_HZ).to_bytes(4),  # SetRfFrequency
        bytes((0x8B, sf, bandwidth, _CODING_RATE_4_5, _low_data_rate(network))),  # modulation
        b"\x8f\x00\x00",  # SetBufferBaseAddress
        b"\x93\x30",  # SetRxTxFallbackMode: keep the oscillator running after TX
        b"\x0d\x07\x40\x14\x24",  # the private sync word
        _change_bits(0x08D8, 0x1E, 0x1E),  # erratum: PA clamp with a mismatched antenna
        _change_bits(0x0889, 0x04, 0 if widest else 0x04),  # erratum: modulation at 500 kHz
        _change_bits(0x0736, 0x04, 0x04),  # erratum: IQ polarity
        b"\x0d\x02\x9f\x02\x08\x89\x07\x36",  # keep the last two through warm sleep
        b"\x80\x01",  # SetStandby, XOSC: an oscillator that does not start shows as an error
    ]
    symbols = cad_symbols(radio.chip, sf).listening
    peak = (_CAD_PEAKS_WIDEST if widest else _CAD_PEAKS)[sf - 7] - (symbols > 2)
    exit_mode = _CAD_LBT if radio.cad_lbt else 0
    # Other drivers send these two before every use, so nobody has shown that they survive sleep.
    on_wake = (
        # SetDioIrqParams: all flags on; DIO1 for TxDone, RxDone, HeaderErr and CadDone
        b"\x08\x01\xf7\x00\xa3\x00\x00\x00\x00",
        # SetCadParams, last because the driver looks there for the exit mode
        bytes((0x88, int(math.log2(symbols)), peak, _CAD_MINIMUM, exit_mode, 0, 0, 0)),
    )
    return on_wake, b"".join(bytes((len(command),)) + command for command in setup)


def _image_band(frequency_hz: int) -> bytes:
    """In steps of 4 MHz: 430 to 440 MHz, 863 to 870 MHz, or 902 to 928 MHz."""
    if frequency_hz < _LOW_BAND_END_HZ:
        return b"\x6b\x6f"
    return b"\xd7\xdb" if frequency_hz < 886_000_000 else b"\xe1\xe9"


def sx1276_rssi_zero_dbm(network: Network) -> int:
    return -164 if network.frequency_hz < _LOW_BAND_END_HZ else -157


def sx1276_frequency(network: Network) -> bytes:
    return ((network.frequency_hz << 19) // _CRYSTAL_HZ).to_bytes(3)


def sx1276_registers(network: Network) -> bytes:
    """Address, value, address, value and so on. Leaves the chip asleep in LoRa mode."""
    bandwidth = 7 + _BANDWIDTH_STEPS[network.bandwidth_hz]
    low_band = network.frequency_hz < _LOW_BAND_END_HZ
    pairs = [
        (0x01, 0x00),  # sleep, the only mode in which the modem can change
        (0x01, 0x80),  # LoRa
        (0x0A, 0x09),  # 40 us ramp
        (0x0B, 0x31),  # current limit 140 mA
        (0x0C, 0x20 if low_band else 0x23),  # highest gain; the high band has an LNA boost
        (0x0E, 0x00),  # TX base
        (0x0F, 0x00),  # RX base
        (0x11, 0x00),  # no flag masked
        (0x1D, bandwidth << 4 | _CODING_RATE_4_5 << 1),  # explicit header
        (0x1E, network.spreading_factor << 4 | 0x04),  # CRC on
        (0x20, 0x00),
        (0x21, PREAMBLE_SYMBOLS),
        (0x23, 0xFF),  # longest frame
        (0x26, _low_data_rate(network) << 3 | 0x04),  # automatic gain
        (0x33, 0x27),  # this and the next: normal IQ
        (0x3B, 0x1D),
        (0x37, 0x0A),  # detection threshold for SF7 and up
        (0x39, 0x12),  # the private sync word
        (0x40, 0x00),  # DIO0 shows RxDone
        (0x4D, 0x84),  # no 20 dBm mode
    ]
    # Errata 2.1 (sensitivity at 500 kHz) and 2.3 (spurious reception)
    if network.bandwidth_hz == _WIDEST_HZ:
        pairs += [(0x31, 0xC3), (0x36, 0x02), (0x3A, 0x7F if low_band else 0x64)]
    else:
        pairs += [(0x31, 0x43), (0x36, 0x03), (0x2F, 0x40), (0x30, 0x00)]
    return b"".join(map(bytes, pairs))
