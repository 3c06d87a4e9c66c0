"""Reads a node's sensors side by side. Each kind has a module, loaded only if the node has one.

A driver is a generator. It yields the milliseconds that its part needs, through which the processor
may sleep, and at last the list of its values. Whatever it raises makes those values None.
"""

from time import ticks_diff, ticks_ms

from torpor_node.sensors.kinds import (
    SENSOR_ADC,
    SENSOR_BH1750,
    SENSOR_BME280,
    SENSOR_CHIP,
    SENSOR_DHT22,
    SENSOR_DS18B20,
    SENSOR_HX711,
    SENSOR_MODBUS,
    SENSOR_SCD4X,
    SENSOR_SHT,
    SENSOR_SWITCH,
    SENSOR_ULTRASONIC,
    SENSOR_USER,
    WAIT_MARGIN_DIVISOR,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_node.memory.state import State
    from torpor_node.node import Node
    from torpor_node.sensors.settings import Setting, Steps, Values


def sample_sensors(node: "Node") -> "Values":
    state, settings = node.state, node.settings["sensors"]
    samples: "list[Values]" = []
    queue = []  # of the ms at which a step is due, its sensor's index, and its driver
    for index, setting in enumerate(settings):
        samples.append([None] * setting[2])
        if not (state.benched_sensors | state.skipped_sensors) >> index & 1:
            proven = state.proven_sensors >> index & 1
            queue.append((0, index, sensor_steps(setting, state, proven)))
    on_since_ms: "dict[object, int]" = {}  # by supply, or by index where there is none
    started, now_ms = ticks_ms(), 0
    while queue:
        due_ms, index, steps = turn = min(queue)
        if due_ms > now_ms:
            node.doze(due_ms - now_ms)
            now_ms = ticks_diff(ticks_ms(), started)
            continue
        queue.remove(turn)
        node.port.watchdog.feed()
        kind, _, _, supply, _, charge_nc, current_na, _ = settings[index]
        bit = 1 << index
        since_ms = on_since_ms.setdefault(supply or index, now_ms)
        # Only a user's code can hang, and only a supply can pull the board's own voltage down.
        if (supply or kind == SENSOR_USER) and state.reading_sensor != bit:
            state.reading_sensor = bit
            node.keep_state()
        try:
            step = next(steps)
            state.proven_sensors |= bit  # until a later step fails
        except (Exception, SystemExit) as error:
            print("sensor %d: %r" % (index, error))
            state.proven_sensors &= ~bit
            step = samples[index]
        now_ms = ticks_diff(ticks_ms(), started)
        if isinstance(step, int):
            step += step // WAIT_MARGIN_DIVISOR + 1  # and this millisecond is partly over
            queue.append((now_ms + step, index, steps))
            continue
        samples[index] = step
        node.parts_nc += charge_nc
        if supply:
            from torpor_node.sensors.supply import switch_off_if_idle

            if not switch_off_if_idle(supply, settings, queue):
                continue
        node.parts_nc += current_na * (now_ms - since_ms) // 1000
    state.reading_sensor = 0
    return sum(samples, [])  # noqa: RUF017 (at most eight lists)


def sensor_steps(setting: "Setting", state: "State", proven: int) -> "Steps":
    """`proven` if the sensor's last sample went well. Leaves its supply on."""
    kind, argument, _, supply, warm_up_ms, _, _, curves = setting
    if supply:
        from torpor_node.sensors.supply import switch_supply

        switch_supply(supply, True)
        if warm_up_ms:
            yield warm_up_ms
    for step in _driver(kind, argument, state, proven) if kind else ([state.battery_mv or None],):
        if curves and not isinstance(step, int):
            from torpor_node.sensors.curve import calibrated

            yield list(map(calibrated, step, curves))
        yield step


def _driver(kind: int, argument: "Any", state: "State", proven: int) -> "Steps":
    if kind == SENSOR_CHIP:
        from torpor_node.sensors.drivers.chip import read_chip

        return read_chip()
    if kind == SENSOR_ADC:
        from torpor_node.sensors.drivers.adc import read_adc

        return read_adc(argument)
    if kind == SENSOR_DS18B20:
        from torpor_node.sensors.drivers.ds18b20 import read_ds18b20

        return read_ds18b20(argument, state, proven)
    if kind == SENSOR_DHT22:
        from torpor_node.sensors.drivers.dht22 import read_dht22

        return read_dht22(argument)
    if kind == SENSOR_SHT:
        from torpor_node.sensors.drivers.sht import read_sht

        return read_sht(argument)
    if kind == SENSOR_BME280:
        from torpor_node.sensors.drivers.bme280 import read_bme280

        return read_bme280(argument)
    if kind == SENSOR_BH1750:
        from torpor_node.sensors.drivers.bh1750 import read_bh1750

        return read_bh1750(argument)
    if kind == SENSOR_SCD4X:
        from torpor_node.sensors.drivers.scd4x import read_scd4x

        return read_scd4x(argument)
    if kind == SENSOR_HX711:
        from torpor_node.sensors.drivers.hx711 import read_hx711

        return read_hx711(argument)
    if kind == SENSOR_ULTRASONIC:
        from torpor_node.sensors.drivers.ultrasonic import read_ultrasonic

        return read_ultrasonic(argument)
    if kind == SENSOR_MODBUS:
        from torpor_node.sensors.drivers.modbus import read_modbus

        return read_modbus(argument)
    if kind == SENSOR_SWITCH:
        from torpor_node.sensors.switch import read_switch

        return read_switch(argument, state)
    from torpor_node.sensors.drivers.user import read_user

    return read_user(argument)
