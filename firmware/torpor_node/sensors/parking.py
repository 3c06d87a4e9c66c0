"""After a restart: every sensor is switched off or put to sleep, whatever it was left doing."""

from torpor_node.sensors.kinds import SENSOR_HX711, SENSOR_MODBUS, SENSOR_SCD4X, SENSOR_ULTRASONIC
from torpor_node.sensors.supply import hold_pin, switch_supply

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Setting


def park_sensors(settings: "tuple[Setting, ...]") -> None:
    for setting in settings:
        kind, argument, _, supply = setting[:4]
        if supply:
            switch_supply(supply, False)
        elif kind == SENSOR_HX711:
            hold_pin(argument[1], 1)
        elif kind == SENSOR_ULTRASONIC:
            hold_pin(argument[1], 0)
        elif kind == SENSOR_MODBUS:
            tx, _, enable = argument[0][:3]
            hold_pin(tx, 1)
            if enable is not None:
                hold_pin(enable, 0)
        elif kind == SENSOR_SCD4X:
            from torpor_node.sensors.drivers.scd4x import park_scd4x

            try:
                park_scd4x(argument)
            except OSError:
                pass  # the next sample reports it
