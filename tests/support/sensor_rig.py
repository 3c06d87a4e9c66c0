"""One node with its sensors in the testbed, and what the gateway hears of them."""

from pathlib import Path
from typing import NamedTuple

from torpor.fleet import parse_fleet
from torpor.sensors import decode_values, fault_in_line
from torpor.testbed.runner.network import Testbed

EXAMPLES = Path(__file__).parents[2] / "examples"
# One of each, with no pin shared, for a Heltec V3.
HOOKUPS = {
    "sht3x": 'kind = "sht3x", sda = 41, scl = 42',
    "sht4x": 'kind = "sht4x", sda = 39, scl = 40',
    "bme280": 'kind = "bme280", sda = 47, scl = 48',
    "bmp280": 'kind = "bmp280", sda = 33, scl = 34',
    "bh1750": 'kind = "bh1750", sda = 17, scl = 18',
    "scd4x": 'kind = "scd4x", sda = 15, scl = 16',
    "hx711": 'kind = "hx711", dout = 2, sck = 3',
    "ultrasonic": 'kind = "ultrasonic", echo = 4, trigger = 5',
    "ds18b20": 'kind = "ds18b20", pin = 6',
    "adc": 'kind = "adc", pin = 7',
    "dht22": 'kind = "dht22", pin = 21',
    "modbus": 'kind = "modbus", tx = 45, rx = 46, register = 0',
}


def table(kind, keys=""):
    return "{ " + ", ".join(filter(None, (HOOKUPS.get(kind, f'kind = "{kind}"'), keys))) + " }"


def sensor_fleet(*sensors, board="heltec-v3", folder=EXAMPLES, network="", node=""):
    """Each sensor is a table's text, or a name. Readings come every 20 s unless `node` says."""
    entries = ", ".join(each if each[0] == "{" else f'"{each}"' for each in sensors)
    node = node or 'battery = "20000 mAh"\nlifetime = "30 days"\nmin_interval = "20 s"'
    return parse_fleet(
        f'[network]\nregion = "EU868"\ntimer = "auto"\n{network}\n[gateway]\nboard = "heltec-v3"\n'
        f'[[node]]\nname = "n"\nboard = "{board}"\n{node}\nsensor = [{entries}]\n',
        folder,
    )


class Reading(NamedTuple):
    time_s: float
    values: dict
    event: dict


class SensorRig(Testbed):
    def __init__(self, *sensors, seed=0, bed=None, **fleet):
        super().__init__(sensor_fleet(*sensors, **fleet), seed=seed, **(bed or {}))
        self.node, self.sensors = self.nodes["n"], self.fleet.nodes[0].sensors
        self.parts = self.node.peripherals.wiring.parts
        self.site = next((part.site for part in self.parts if part), None)
        self.readings, self.events = [], []
        self.observer.on_event.append(self._note)

    def _note(self, event):
        self.events.append(event)
        if event["event"] == "reading":
            values = decode_values(self.sensors, event["values"])
            self.readings.append(Reading(self.now_s, values, event))

    def hold(self, **conditions):
        """By the names of the site's methods."""
        for name, value in conditions.items():
            setattr(self.site, name, lambda *_, value=value: value)

    def next_values(self, count=1, patience_s=3600):
        """Of the last of so many readings. Returns while the node sleeps."""
        wanted, deadline_s = len(self.readings) + count, self.now_s + count * patience_s
        while len(self.readings) < wanted or self.node.state == "awake":
            assert self.now_s < deadline_s, "the node has fallen silent"
            self.run(1)
            self.raise_if_crashed()
        return self.readings[-1].values

    def faults(self):
        found = (fault_in_line(self.sensors, error.line) for error in self.node.errors())
        return [fault for fault in found if fault]
