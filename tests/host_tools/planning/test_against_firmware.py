import pytest

from support.agreement import crowded_fleet, firmware_over_simulator, quiet_fleet


# The jittered timer's small spread lets a short run tell; benchmarks/ has the long ones.
@pytest.mark.parametrize(
    ("fleet", "warm_up_s", "measured_s"),
    [(quiet_fleet(timer="jittered"), 300, 2400), (crowded_fleet(), 70, 200)],
    ids=["quiet", "crowded"],
)
def test_simulator_and_firmware_agree(fleet, warm_up_s, measured_s):
    age, current, _ = firmware_over_simulator(fleet, warm_up_s, measured_s)
    assert age == pytest.approx(1, abs=0.05)
    assert current == pytest.approx(1, abs=0.05)
