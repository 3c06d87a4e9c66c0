import pytest

from support.scripts import BOTH, board_running
from torpor.testbed.runner.power_cuts import cut_power_at, cut_power_at_write

SPARE_ADDRESS = 0xF000  # the partition for the radio's calibration, which a node does not use
RAW = """
    import esp, machine
    for page in range(3):
        esp.flash_write(0xF000 + 256 * page, bytes(256))
    machine.deepsleep()
"""
FILES = """
    import machine
    try:
        print([open("note").read()])
    except OSError:
        print([None])
    with open("note", "w") as file:
        file.write("x" * 3000)
    machine.deepsleep()
"""


@BOTH
@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_a_cut_leaves_that_share_of_that_write(interpreter, share):
    with board_running(RAW, interpreter=interpreter) as (bed, device, _):
        cut = cut_power_at_write(device, bed.clock, 2, share, off_s=None)
        device.power_on()
        bed.run(1)
        assert cut.at_s and device.state == "off"
        assert device.flash.read(SPARE_ADDRESS, 768).count(0) == 256 * (1 + share)


def test_a_file_is_whole_or_empty_wherever_littlefs_is_cut_off(micropython):
    with board_running(FILES) as (bed, device, printed):
        device.power_on()
        bed.run(1)
        writes = device.flash.writes
        for number in range(1, writes + 1):
            device.power_off()
            device.flash = bed.fresh_flash("n0")
            cut = cut_power_at_write(device, bed.clock, number)
            device.power_on()
            bed.run(3)
            assert cut.at_s and printed[-1] in ([None], [""], ["x" * 3000])
    assert writes > 10 and len(printed) == 1 + 2 * writes and [""] in printed


def test_a_cut_at_a_moment_takes_rtc_memory_with_it():
    script = """
        import machine
        print(machine.RTC().memory())
        machine.RTC().memory(b"kept")
        machine.deepsleep(10_000)
    """
    with board_running(script) as (bed, device, printed):
        cut = cut_power_at(device, bed.clock, 15, off_s=2)
        device.power_on()
        bed.run(20)
    assert cut.at_s == 15 and printed == [b"", b"kept", b""]
