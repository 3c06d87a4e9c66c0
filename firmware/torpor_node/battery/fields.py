"""This room's part of the state."""

MEAN_SHIFT = 3  # the mean voltage is over about eight readings, in eighths of a millivolt
GAIN_SHIFT = 12


class LedgerState:
    remaining_nc = 0
    priced_nc = 0  # spent on this battery, at the board file's currents
    age_ms = 0
    lifetime_s = 0
    clock_s = 0  # the gateway's clock when last heard, or 0
    clock_age_ms = 0

    battery_mv = 0  # 0 if the last reading was no battery's, or a glitch
    mean_eighth_mv = 0
    peak_mv = 0  # the highest mean of this battery
    resting = 0  # so many readings in a row were below the cut-off
    latched = 0  # only the resume voltage ends the rest
    eased_mv = 0  # by which this battery has proved to read low, at the cut-off
    meter_mv = 0  # the user's last multimeter reading
    gain_4096ths = 0  # what it has shown that every reading lacks

    empty_at_nc = 0  # what will have been drawn when the battery is empty: see ledger.py
    dearer_percent = 0  # how far the true currents have proved to lie above the board file's

    fit_from_nc = 0  # this and the rest: see discharge.py
    mark_nc = 0
    mark_mv = 0
    misfits = bytes(120)


LEDGER_SAVED = (
    "remaining_nc",
    "priced_nc",
    "age_ms",
    "clock_s",
    "clock_age_ms",
    "mean_eighth_mv",
    "peak_mv",
    "resting",
    "latched",
    "eased_mv",
    "meter_mv",
    "gain_4096ths",
    "empty_at_nc",
    "dearer_percent",
    "fit_from_nc",
    "mark_nc",
    "mark_mv",
    "misfits",
)


def ledger_from_version_1(voltages: int, correction_nc: int, priced_nc: int) -> "dict[str, int]":
    """Its first word packs three fields. Its correction is part of remaining_nc already."""
    return {
        "mean_eighth_mv": voltages & 0xFFFF,
        "latched": voltages >> 16 & 1,
        "peak_mv": voltages >> 17,
        "priced_nc": priced_nc,
    }
