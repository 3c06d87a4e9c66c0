"""This room's part of the state."""


class SensorState:
    reading_sensor = 0  # a bit for each sensor, here so that a hang can be traced to one
    benched_sensors = 0
    benched_at_ms = 0
    muted_sensors = 0  # switches that have overspent, and not yet paid half of it back
    skipped_sensors = 0  # left out of this cycle's reading
    proven_sensors = 0  # their last reading went well
    probe_codes = bytes(64)  # the ROM codes that drivers/probes.py has given places

    warming_sensors = 0  # their long warm-up has begun
    warm_at_ms = 0
    warming_nc = 0  # drawn by them so far

    asleep_at_wall_ms = 0  # by the clock that runs through deep sleep
    event_at_ms = 0  # when a contact may try again
    legal_at_ms = 0  # and when the duty limit lets it
    vain_tries = 0
    counts_paid_ms = 0  # until when the totals saved so far use up the flash's allowance
    switch_values = bytes(10)  # the counters' totals, as a checkpoint holds them

    # For each switch.
    settled_level = [0, 0]
    event_level = [0, 0]  # what a contact has to tell next
    told_level = [0, 0]  # and what its last reading said
    is_unconfirmed = [0, 0]
    is_muted = [0, 0]
    owed_nc = [0, 0]  # what it has cost, and the node has not yet made up for
    pulse_count = [0, 0]
    saved_count = [0, 0]
    changed_at_ms = [0, 0]
    lively_until_ms = [0, 0]  # a counter expects its next pulse so soon
    counted_at_ms = [0, 0]


SENSOR_SAVED: "tuple[str, ...]" = ("switch_values", "probe_codes")
