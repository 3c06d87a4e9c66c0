"""The sensors' part of a node's state (see state.py)."""


class SensorState:
    reading_sensor = 0  # a bit for each sensor, here so that a hang can be traced to one
    benched_sensors = 0
    benched_at_ms = 0
    muted_sensors = 0  # switches that have overspent, and not yet paid half of it back
    skipped_sensors = 0  # left out of this cycle's sample
    proven_sensors = 0  # their last sample went well
    counts_paid_ms = 0  # until when the totals saved so far use up the flash's allowance

    watch_record = bytes(94)  # packed by sensor_watch
    switch_values = bytes(10)  # packed by sensor_switch
    probe_codes = bytes(64)  # the ROM codes that sensor_probes has given places


SENSOR_SAVED: "tuple[str, ...]" = ("switch_values", "probe_codes")
