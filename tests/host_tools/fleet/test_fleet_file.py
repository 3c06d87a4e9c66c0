import re
from pathlib import Path

import pytest

from torpor.errors import TorporError
from torpor.fleet import load_fleet, parse_fleet
from torpor.radio.regions import REGIONS

EXAMPLES = Path(__file__).parents[3] / "examples"
WELL = {"name": '"well"', "board": '"heltec-v3"', "battery": '"2600 mAh"', "lifetime": '"2 years"'}


def node(**changes):
    pairs = (WELL | changes).items()
    return "[[node]]\n" + "".join(f"{key} = {value}\n" for key, value in pairs if value is not None)


def network(*lines, **changes):
    return "\n".join(["[network]", *lines, node(**changes)])


def test_defaults():
    fleet = parse_fleet(node())
    settings, [well] = fleet.network, fleet.nodes
    assert (settings.frequency_hz, settings.duty_cycle, settings.power_dbm) == (869525000, 0.1, 14)
    assert (settings.policy, settings.timer) == ("wake-aware", "exponential")
    assert (well.weight, well.battery_c, well.chemistry, well.distance_m) == (
        1,
        9360,
        "li-ion",
        100,
    )
    assert well.sleep_current_a == well.board.figures.sleep_current_a
    assert [sensor.kind for sensor in well.sensors] == ["battery"]


def test_a_board_that_cannot_read_its_battery_sends_its_temperature():
    [xiao] = parse_fleet(node(board='"xiao-s3-wio"')).nodes
    assert [sensor.kind for sensor in xiao.sensors] == ["chip-temperature"]


def test_energy_and_power_go_by_the_nominal_voltage():
    text = node(battery='"3.2 Wh"', harvest='"0.32 mW"', chemistry='"LiFePO4"')
    [well] = parse_fleet(text).nodes
    assert (well.battery_c, well.harvest_a) == pytest.approx((3600, 1e-4))


def test_count_numbers_the_names():
    fleet = parse_fleet(node(count=2) + node(name='"well-3"'))
    assert [each.name for each in fleet.nodes] == ["well-1", "well-2", "well-3"]


def test_the_examples_describe_the_same_fleet():
    assert load_fleet(EXAMPLES / "fleet.toml").nodes == load_fleet(EXAMPLES / "nodes.csv").nodes


def test_a_fleet_file_gives_a_node_list_its_network():
    fleet = parse_fleet('node_list = "nodes.csv"\n[network]\nregion = "us915"', EXAMPLES)
    assert (fleet.network.region, fleet.network.bandwidth_hz) == ("US915", 500_000)
    assert len(fleet.nodes) == 5


@pytest.mark.parametrize("region", REGIONS)
def test_each_region_allows_its_own_defaults(region):
    settings = parse_fleet(network(f'region = "{region}"')).network
    assert settings.power_dbm == {"Japan": 13, "EU433": 10}.get(region, 14)  # 20 mW and 10 mW
    assert (settings.energy_sense_s, settings.pause_s) == (
        (0.005, 0.05) if region == "Japan" else (0, 0)
    )


@pytest.mark.parametrize(
    ("megahertz", "duty_cycle"),
    [(864.1, 0.001), (867.1, 0.01), (868.1, 0.01), (868.95, 0.001), (869.85, 0.01)],
)
def test_european_sub_bands(megahertz, duty_cycle):
    assert parse_fleet(network(f'frequency = "{megahertz} MHz"')).network.duty_cycle == duty_cycle


def test_25_milliwatts_are_14_dbm():
    assert (
        parse_fleet(network('frequency = "868.1 MHz"', 'power = "25 mW"')).network.power_dbm == 14
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (node(wieght=2), 'node "well", unknown key "wieght"; did you mean "weight"'),
        (node(board='"heltec"'), "board: unknown board .* heltec-v3"),
        (node(battery=2600), 'battery: "2600" has no unit; .*mAh'),
        (node(battery='"0 mAh"'), "battery: .* zero"),
        (node(battery=None), "battery: missing"),
        (node(lifetime='"-2 years"'), "lifetime: .* negative"),
        (node(lifetime='"18m"'), "lifetime: .* minutes or months"),
        (node(weight=0), "weight: .* out of range"),
        (node(weight="nan"), "weight: .* not a number"),
        (node(weight="true"), "weight: .* wrong kind"),
        (node(count=1.5), "count: .* whole"),
        (node(count=1_000_001), "count: .* limit of 1,000,000"),
        (node(count=600_000) + node(name='"b"', count=400_001), "limit of 1,000,000"),
        (node(sleep_current='"24 A"'), "sleep_current: .* check the unit"),
        (node(chemistry='"lead"'), "chemistry: .* li-ion"),
        (node(sensor='"adc:4"', phase_pins=4), "phase_pins: GPIO 4 is taken"),
        (node(name=r'"a\u001b[2J"'), r"name: .*\\x1b.* control"),
        (node() + node(), 'name: "well" is used twice'),
        (node(name='"well-2"') + node(count=2), '"well-2" is used twice'),
        (r'node_list = "a\u0000"', "node_list: .* no usable name"),
        ("", "no nodes"),
        ("version = 2\nfuture = 1", "newer Torpor"),
        ('region = "US915"\n' + node(), r"below a \[network\]"),
        ("[node]\nname = 1", "double brackets"),
        (node(battery="2600 mAh"), "line 4.* go in quotes"),
        (node(name="\u201cwell\u201d"), "curly quotes"),
        ("```toml\n" + node() + "```", "backticks"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a" + ".a" * 50_000 + " = 1", "nested too deeply"),
        ('[gateway]\nbord = "x"\n' + node(), r'\[gateway\] unknown key "bord"'),
        (network('region = "CN470"'), r"\[network\] region: .* EU868, EU433, US915"),
        (network("spreading_factor = 6"), "spreading_factor: .* 7 to 12"),
        (network('frequency = "868.65 MHz"'), "frequency: .* does not fit in a band"),
        (network('frequency = "869.6 MHz"'), "869.4625 to 869.5875"),
        (network('frequency = "868.1 MHz"', 'power = "15 dBm"'), 'power: .* "14 dBm" or less'),
        (network("power = 14"), 'power: .* like "14 dBm"'),
        (network('power = "20 dBm"', board='"lilygo-t3-v161"'), "cannot send 20 dBm"),
        (network('region = "US915"', 'bandwidth = "125 kHz"'), 'not allowed .* "500 kHz"'),
        (network('region = "Japan"', 'frequency = "921.1 MHz"'), "multiples of 200 kHz"),
        (network('region = "AS923"', "spreading_factor = 10"), "dwell time .* at most 9"),
        (network('frequency = "864 MHz"', "spreading_factor = 10"), "0.1 % allows 360 ms"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_gets_one_line_with_file_field_and_cure(tmp_path, text, words):
    path = tmp_path / "farm.toml"
    path.write_text(text, "utf-8")
    with pytest.raises(TorporError, match=words) as caught:
        load_fleet(path)
    assert str(caught.value).startswith(str(path))
    assert str(caught.value).isprintable()


def test_sensors_count_towards_the_dwell_time():
    """At SF9 and 125 kHz, 66 bytes fit in 400 ms."""
    settings = ('region = "AS923"', "spreading_factor = 9")
    parse_fleet(network(*settings))
    many = '"battery, dht22:4, dht22:5, dht22:6, dht22:7"'
    with pytest.raises(TorporError, match=r"sensor: .* dwell time .* at most 8"):
        parse_fleet(network(*settings, sensor=many))


def test_a_lifetime_that_sleep_rules_out_is_told_the_longest():
    sleepy = {"battery": '"1000 mAh"', "sleep_current": '"1 mA"'}
    with pytest.raises(TorporError, match="lifetime: 2 years is out of reach") as caught:
        parse_fleet(node(**sleepy))
    days = float(re.search(r"in ([\d.]+) days", str(caught.value))[1])
    assert 40 < days < 1000 / 24
    parse_fleet(node(**sleepy, lifetime=f'"{days - 0.1:.1f} days"'))
    with pytest.raises(TorporError, match="out of reach"):
        parse_fleet(node(**sleepy, lifetime=f'"{days + 0.1:.1f} days"'))


def test_an_oversized_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.toml"
    with path.open("wb") as file:
        file.truncate(21_000_000)
    with pytest.raises(TorporError, match="limit of 20 MB"):
        load_fleet(path)


def test_a_contact_that_empties_the_battery_is_named_with_its_cures():
    # 3.3 V over the chip's 45 kΩ is 73 µA, and the board file gives 123 µA for waking by a pin.
    with pytest.raises(TorporError, match=r'"flap" draws 196 µA.*pull_up = .*rests = "open"'):
        parse_fleet(node(sensor='[{ kind = "contact", pin = 5, name = "flap" }]'))


def test_only_a_mains_node_needs_no_lifetime():
    [pump] = parse_fleet(node(battery='"mains"', lifetime=None)).nodes
    assert [sensor.kind for sensor in pump.sensors] == ["chip-temperature"]
    with pytest.raises(TorporError, match="lifetime: missing"):
        parse_fleet(node(lifetime=None))
    with pytest.raises(TorporError, match='write "mains"'):
        parse_fleet(node(battery='"USB"'))
