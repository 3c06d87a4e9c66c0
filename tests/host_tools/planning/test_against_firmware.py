import pytest

from support.agreement import crowded_fleet, firmware_over_simulator, quiet_fleet


# The jittered timer's small spread lets a short run tell; benchmarks/ has the long ones.
@pytest.mark.long
@pytest.mark.parametrize(
    ("fleet", "duration_s"),
    [(quiet_fleet(timer="jittered"), 2400), (crowded_fleet(), 180)],
    ids=["quiet", "crowded"],
)
def test_simulator_and_firmware_agree(fleet, duration_s):
    age, current, _ = firmware_over_simulator(fleet, duration_s)
    assert age == pytest.approx(1, abs=0.05)
    assert current == pytest.approx(1, abs=0.05)
