"""The stand-ins against what the ESP32 port's sources say."""

import calendar
import time

import pytest

from support.scripts import BOTH, board_running
from torpor.testbed.parts.flash import Flash
from torpor.testbed.standin import wire


def after(bed, delay_s, action, *arguments):
    bed.clock.call_after(round(delay_s * 1e6), lambda: action(*arguments))


@BOTH
def test_the_wall_clock_runs_on_the_sleep_clock_and_u_names_are_the_same_modules(interpreter):
    script = """
        import time, utime, umachine, ustruct
        assert time is utime and ustruct.pack("B", 1) == b"\\x01"
        rtc = umachine.RTC()
        if umachine.reset_cause() == umachine.PWRON_RESET:
            rtc.datetime((2024, 2, 28, 0, 23, 59, 0, 0))
            umachine.lightsleep(40_000)
            umachine.deepsleep(60_000)
        print((umachine.wake_reason(), time.time(), rtc.datetime()[:7], time.gmtime()[7]))
    """
    with board_running(script, interpreter=interpreter) as (bed, device, printed):
        device.sleep_clock_ratio = 1.1
        device.power_on()
        bed.run(109)
        assert not printed
        bed.run(3)
    then = time.gmtime(calendar.timegm((2024, 2, 28, 23, 59, 0)) + 100)
    since_2000_s = calendar.timegm(then) - calendar.timegm((2000, 1, 1, 0, 0, 0))
    moment = (*then[:3], then.tm_wday, *then[3:6])
    assert printed == [(wire.TIMER_WAKE, since_2000_s, moment, then.tm_yday)]


@pytest.mark.parametrize(
    ("arming", "reason", "readable"),
    [
        ("wake_on_ext0(pin, 0)", wire.EXT0_WAKE, 0),
        ("wake_on_ext1((pin,), 0)", wire.EXT1_WAKE, 0),
        ("wake_on_gpio((pin,), 0)", wire.GPIO_WAKE, 1),
    ],
)
def test_a_pin_ends_a_light_sleep(arming, reason, readable):
    script = f"""
        import esp32, time
        from machine import Pin, lightsleep, wake_reason
        pin = Pin(5, Pin.IN, Pin.PULL_UP, hold=True)
        esp32.{arming}
        lightsleep(60_000)
        time.sleep_ms(100)
        print((wake_reason(), time.ticks_ms() // 1000, pin(), Pin(5, Pin.IN)()))
    """
    with board_running(script) as (bed, device, printed):
        device.power_on()
        after(bed, 7.5, device.peripherals.wiring.drive, 5, 0)
        after(bed, 7.55, device.peripherals.wiring.drive, 5, None)
        bed.run(10)
    assert printed == [(reason, 7, readable, 1)]


@pytest.mark.parametrize("hold", [True, False])
def test_a_contact_ends_a_deep_sleep_if_its_pull_up_is_held(hold):
    script = f"""
        import esp32, machine
        from machine import Pin
        if machine.wake_reason():
            print(machine.wake_reason())
            machine.deepsleep()
        esp32.wake_on_ext0(Pin(5, Pin.IN, Pin.PULL_UP, hold={hold}), 0)
        machine.deepsleep(600_000)
    """
    with board_running(script) as (bed, device, printed):
        device.power_on()
        bed.run(5)
        assert printed == ([] if hold else [wire.EXT0_WAKE])  # a floating pin wakes it at once
        waiting_a = device.meter.current_a
        device.peripherals.wiring.drive(5, 0)
        bed.run(5)
        assert printed == [wire.EXT0_WAKE]
        if hold:  # pin wake is off now, and the closed contact drains the pull-up
            assert device.meter.current_a - waiting_a == pytest.approx(73e-6 - 123e-6, abs=1e-6)


def test_the_port_refuses_pins_and_calls_that_a_chip_or_version_lacks():
    script = """
        import esp32, machine
        for attempt in (
            lambda: esp32.wake_on_ext0(machine.Pin(33), 1),
            lambda: (esp32.wake_on_gpio((33,), 1), machine.deepsleep(1)),
            lambda: machine.ADC(1).read_uv(),
        ):
            try:
                attempt()
            except Exception as error:
                print(type(error).__name__)
    """
    with board_running(script) as (bed, device, printed):
        device.power_on()
        bed.run(2)
        device.micropython, device.peripherals.adc_calibrated = (1, 26), False
        device.press_reset()
        bed.run(2)
    assert printed == ["ValueError", "ValueError", "ValueError", "AttributeError", "OSError"]


@BOTH
def test_raw_flash_is_nor_flash_and_a_power_cut_tears_a_write(interpreter):
    script = """
        import esp, esp32
        nvs, seen = esp32.Partition("nvs"), bytearray(600)
        esp.flash_read(nvs.info()[2] + 100, seen)
        print(bytes(seen))
        nvs.writeblocks(0, b"\\x0f" * 600, 100)
        nvs.writeblocks(0, b"\\x3c" * 600, 100)
        try:
            esp.flash_erase(0x10000 // 4096)
        except OSError:
            print("guarded")
    """
    with board_running(script, interpreter=interpreter) as (bed, device, printed):
        device.flash.partitions = Flash(device.flash.path).partitions  # the stock ones, with NVS

        def cut(code, address, data):
            if code == wire.FLASH_PROGRAM and address == 0x9100 and data[0] == 0x3C:
                device.on_operation.clear()
                after(bed, 1e-4, device.power_off)

        device.on_operation.append(cut)
        for _ in range(2):
            device.power_on()
            bed.run(2)
    erased, torn, guarded = printed
    assert (erased, guarded) == (b"\xff" * 600, "guarded")
    assert 156 < torn.count(0x0C) < 412 and torn.lstrip(b"\x0c").strip(b"\x0f") == b""


def test_parts_answer_on_their_wires_while_they_have_power():
    script = """
        import _onewire, time
        from machine import Pin, SoftI2C, time_pulse_us
        supply, bus, wire = Pin(6, Pin.OUT, value=0), SoftI2C(41, 42), Pin(4, Pin.IN, Pin.PULL_UP)
        print(bus.scan())
        supply(1)
        print((bus.scan(), bus.readfrom(0x44, 2), _onewire.reset(wire), _onewire.readbyte(wire)))
        edges = []
        Pin(7, Pin.IN).irq(lambda pin: edges.append(time.ticks_us()))
        print((time_pulse_us(Pin(7), 1), time_pulse_us(Pin(7), 1, 1000), len(edges)))
        time.sleep(1)
        try:
            bus.readfrom(0x44, 2)
        except OSError as error:
            print(error.args[0])
    """

    class Part:
        bits = iter([0, 1, 0, 1, 1, 0, 1, 0])

        def read(self, count):
            return b"ok"

        def write(self, data):
            pass

        def reset(self):
            return True

        def slot(self, bit):
            return next(self.bits)

    with board_running(script) as (bed, device, printed):
        wiring, part = device.peripherals.wiring, Part()

        def power(on):
            wiring.i2c[41, 42, 0x44], wiring.one_wire[4] = part, [part]
            wiring.load(part, 0.1)
            after(bed, 0.2, wiring.drive, 7, 1)
            after(bed, 0.2058, wiring.drive, 7, 0)
            after(bed, 0.5, wiring.drive, 41, 0)

        wiring.supply(6, 1, power)
        device.power_on()
        bed.run(3)
        assert device.meter.current_a > 0.1 + device.board.figures.awake_current_a
    assert printed == [[], ([0x44], b"ok", True, 0x5A), (5800, -2, 2), wire.ETIMEDOUT]


@pytest.mark.parametrize("call", ["pass", "pin.irq(None)"])
def test_a_pin_with_an_interrupt_that_ends_a_light_sleep_by_gpio_wake_is_a_panic(call):
    script = f"""
        import esp32, machine
        print(machine.reset_cause())
        if machine.reset_cause() == machine.PWRON_RESET:
            pin = machine.Pin(1, machine.Pin.IN, machine.Pin.PULL_UP, hold=True)
            {call}
            esp32.wake_on_gpio((pin,), 0)
            machine.lightsleep(5000)
    """
    with board_running(script, "esp32-c3-sx1262") as (bed, device, printed):
        device.power_on()
        after(bed, 1, device.peripherals.wiring.drive, 1, 0)
        bed.run(2)
    assert printed == ([1] if call == "pass" else [1, 3])


@pytest.mark.parametrize(("let_go", "amperes"), [((), 97e-6), ((43, 44), 24e-6)])
def test_the_deep_sleep_hold_latches_the_console(let_go, amperes):
    script = f"""
        import esp32, machine
        esp32.gpio_deep_sleep_hold(True)
        for gpio in {let_go}:
            machine.Pin(gpio, machine.Pin.IN, None)
        machine.deepsleep()
    """
    with board_running(script) as (bed, device, _):
        device.power_on()
        bed.run(1)
        assert device.meter.processor_a == pytest.approx(amperes, abs=1e-6)
