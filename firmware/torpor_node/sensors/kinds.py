"""The numbers by which settings name a driver, and a way to wake; and a margin for waits."""

SENSOR_BATTERY = 0
SENSOR_CHIP = 1
SENSOR_ADC = 2
SENSOR_DS18B20 = 3
SENSOR_DHT22 = 4
SENSOR_USER = 5
SENSOR_SHT = 6
SENSOR_BME280 = 7
SENSOR_BH1750 = 8
SENSOR_SCD4X = 9
SENSOR_HX711 = 10
SENSOR_ULTRASONIC = 11
SENSOR_SWITCH = 12
SENSOR_MODBUS = 13
LARGEST_MODBUS_FLOAT = 1_000_000_000

# A wait for a sensor is longer by this part of itself. The sleep clock may run 5 % fast, and more
# in frost.
WAIT_MARGIN_DIVISOR = 12

WAKE_BY_EXT0 = 2  # values of machine.wake_reason()
WAKE_BY_EXT1 = 3
WAKE_BY_GPIO = 7
