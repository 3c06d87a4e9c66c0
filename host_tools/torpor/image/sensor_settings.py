"""The part of a node's settings that describes its sensors."""

from torpor.fleet.model import Node
from torpor.sensors import layout_hash, sensor_settings
from torpor.sensors.settings import is_battery_only, needs_watch, watch_settings
from torpor_node.sensors.settings import SensorSettings


def node_sensor_settings(node: Node) -> SensorSettings:
    sensors = node.sensors
    settings: SensorSettings = {"layout": layout_hash(sensors)}
    if not is_battery_only(sensors):
        settings["sensors"] = sensor_settings(sensors, watched=True)
    if needs_watch(sensors):
        settings["watch"] = watch_settings(sensors, node.board, node.battery_c)
    return settings
