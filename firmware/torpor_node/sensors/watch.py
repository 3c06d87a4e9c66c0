"""The waits of a node that must not sleep straight through them.

A switch may end a sleep at any time, and a long warm-up begins well before its sample. Such a node
books each sleep afterwards, by the clock that runs through deep sleep, and goes back to sleep for
what is left.
"""

from struct import pack, unpack_from
from time import sleep_ms, ticks_diff, ticks_us, time_ns

from machine import TIMER_WAKE, lightsleep, wake_reason

from torpor_core.radio.sender import SHORTEST_LIGHT_SLEEP_MS, Sender
from torpor_core.wire.parts import PARTIAL_DUE
from torpor_node.cycle import run_cycle
from torpor_node.link.uplink import needs_session
from torpor_node.node import LONGEST_DOZE_MS, LONGEST_SLEEP_MS, averaged
from torpor_node.pace.pacing import book, deep_sleep_pays, legal_wait_ms
from torpor_node.port import WAKE_PHASE
from torpor_node.sensors.events import (
    MOST_UNSAVED_PULSES,
    begin_period,
    begin_reading,
    follow_event,
    mind_debt,
    repayment_ms,
    save_counts,
)
from torpor_node.sensors.supply import switch_supply
from torpor_node.sensors.switch import SWITCH_RECORD_BYTES, Switch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_WATCH_FORMAT = "<Hqqq6iBB"
_WATCH_BYTES = 52
_POLL_MS = 2  # while a switch settles
_LONGEST_BOOT_MS = 10_000
_LONGEST_COUNT_US = 60_000_000  # of the cycle's clock, well before its ticks wrap
# A light sleep of this length costs less than the boot that it may save: while a counter's switch
# is away from its rest, and after pulses that came this close together.
_AWAY_MS = 1000
_LIVELY_MS = 3000


def run_watched(node: "Node", wait_ms: "int | None") -> int:
    """Runs cycles until a wait is worth a deep sleep, and returns that sleep in ms.

    `wait_ms` is the wait for the first cycle after a restart, and None after a deep sleep.
    """
    watch = Watch(node, wait_ms)
    while True:
        wait_ms = watch.do_what_is_due()
        if wait_ms:
            lingering_ms = watch.lingering_ms()
            if lingering_ms <= 0 and deep_sleep_pays(node, wait_ms):
                return watch.fall_asleep(wait_ms)
            watch.stand_by(min(wait_ms, lingering_ms if lingering_ms > 0 else LONGEST_DOZE_MS))


class Watch:
    """Times whose names end in _at are in ms since the last deep sleep began."""

    def __init__(self, node: "Node", first_wait_ms: "int | None") -> None:
        self._node, self._settings = node, node.settings["watch"]
        record = node.state.watch_record
        if unpack_from("<H", record)[0] != node.settings["layout"]:
            record, first_wait_ms = bytes(len(record)), first_wait_ms or 0
        (
            _,
            asleep_at_wall_ms,
            debt_nc,
            self._warming_nc,
            planned_ms,
            self._period_at,
            self._event_at,
            self._legal_at,
            self._counted_at,
            self._changed_at,
            self._vain_tries,
            self._warming_bits,
        ) = unpack_from(_WATCH_FORMAT, record)
        self._switches: "list[Switch]" = []
        for setting in self._settings["switches"]:
            start = _WATCH_BYTES + SWITCH_RECORD_BYTES * len(self._switches)
            self._switches.append(Switch(setting, record[start : start + SWITCH_RECORD_BYTES]))
        self._now_at = self._lively_until = 0
        self._booked = 0, -node.settings["tail_nc"]  # how far, by the cycle's clock and meter
        self._is_parked = False
        self._paying_switch: "Switch | None" = None  # for the time outside cycles
        self._pulse_sum = self._count_pulses()
        if first_wait_ms is None:
            # Should a user's code have set the clock, the plan bounds the error.
            passed_ms = time_ns() // 1_000_000 - asleep_at_wall_ms
            self._wake_up(min(passed_ms, planned_ms + _LONGEST_BOOT_MS), planned_ms, debt_nc)
        else:
            self._start_anew(first_wait_ms)
        for switch in self._switches:
            switch.watch_pin(switch is self._paying_switch)
            Sender.light_sleep = self._light_sleep

    def _count_pulses(self) -> int:
        return sum([switch.pulse_count for switch in self._switches])

    def _start_anew(self, wait_ms: int) -> None:
        node = self._node
        self._period_at = self._legal_at = wait_ms
        self._event_at = self._vain_tries = self._warming_bits = self._warming_nc = 0
        self._counted_at = self._changed_at = -_LIVELY_MS
        self._booked = node.port.elapsed_us(), node.spent_nc()
        for switch in self._switches:
            switch.take_level()
            switch.recall_count(node.state.switch_values)
        self._pulse_sum = self._count_pulses()

    def _wake_up(self, passed_ms: int, planned_ms: int, debt_nc: int) -> None:
        """The boot is booked, but not the sleep before it."""
        node, reason = self._node, wake_reason()
        state = node.state
        for switch in self._switches:
            if reason == switch.wake_source:
                switch.flip_level()
                switch.owed_nc += state.boot_us * node.settings["boot_na"] // 1_000_000
                state.debt_nc, self._paying_switch = debt_nc, switch
        passed_ms -= node.port.elapsed_us() // 1000
        self._book_time(max(passed_ms - state.boot_us // 1000, 0), 0)
        self._now_at = max(passed_ms, planned_ms * (reason == TIMER_WAKE))

    def _book_time(self, elapsed_ms: int, spent_nc: int) -> None:
        self._now_at += elapsed_ms
        book(self._node.state, self._node.settings, elapsed_ms, 0)
        self._book_charge(self._paying_switch, spent_nc)
        for _, _, members, current_na in self._settings["warm_ups"]:
            if self._warming_bits & members:
                self._warming_nc += current_na * elapsed_ms // 1000
        for switch in self._switches:
            # The plan counts the pull-up's current only for a switch that rests closed.
            was_closed = switch.settled_level == switch.has_changed
            if was_closed and switch.rest_level and not (switch.is_muted and switch.pulled_up):
                self._book_charge(switch, switch.closed_na * elapsed_ms // 1000)

    def _book_charge(self, payer: "Switch | None", spent_nc: int) -> None:
        state = self._node.state
        debt_nc = state.debt_nc
        book(state, self._node.settings, 0, spent_nc)
        if payer:
            state.debt_nc = debt_nc
            payer.owed_nc += spent_nc

    def _catch_up(self) -> None:
        """Book what has passed outside any cycle."""
        node, (booked_us, booked_nc) = self._node, self._booked
        elapsed_ms = max(node.port.elapsed_us() - booked_us, 0) // 1000
        spent_nc = max(node.spent_nc() - booked_nc, 0)
        self._booked = booked_us + 1000 * elapsed_ms, booked_nc + spent_nc
        if self._booked[0] > _LONGEST_COUNT_US:
            node.port.restart_clock()
            node.start_cycle()
            self._booked = 0, 0
        self._book_time(elapsed_ms, spent_nc)

    def do_what_is_due(self) -> int:
        """Returns 0 if anything was, or else the ms until something will be."""
        node, state = self._node, self._node.state
        self._catch_up()
        owing = self._mind_switches()
        now_at, next_at = self._now_at, max(self._period_at, self._legal_at)
        if not (needs_session(state) or state.resting):
            for warm_up_ms, supply, members, _ in self._settings["warm_ups"]:
                if members & ~state.benched_sensors and not self._warming_bits & members:
                    if now_at < self._period_at - warm_up_ms:
                        next_at = min(next_at, self._period_at - warm_up_ms)
                        continue
                    state.reading_sensor = members
                    node.keep_state()
                    switch_supply(supply, True)
                    state.reading_sensor = 0
                    self._warming_bits |= members
                    self._period_at = max(self._period_at, now_at + warm_up_ms)
                    return 0
            if owing:
                event_at = max(self._event_at, self._legal_at)
                if now_at >= event_at:
                    return self._run_cycle(owing)
                next_at = min(next_at, event_at)
        return int(next_at - now_at) if now_at < next_at else self._run_cycle(None)

    def _mind_switches(self) -> "Switch | None":
        """Returns a contact that has an event to tell."""
        state, owing, now_at = self._node.state, None, self._now_at
        for switch in self._switches:
            switch.look_at_pin(False)
            if switch.is_moving or switch.has_changed:
                self._paying_switch = switch
            if switch.has_changed:
                switch.has_changed, self._changed_at = False, now_at
                if not switch.is_counter:
                    self._event_at = self._vain_tries = 0
            if switch.pulse_count - switch.saved_count >= MOST_UNSAVED_PULSES:
                save_counts(state, self._switches)
            mind_debt(state, switch)
            owing = switch if switch.is_unconfirmed else owing
        if self._pulse_sum != self._count_pulses():
            if now_at - self._counted_at < _LIVELY_MS:
                self._lively_until = now_at + _LIVELY_MS
            self._pulse_sum, self._counted_at = self._count_pulses(), now_at
        return owing

    def _run_cycle(self, cause: "Switch | None") -> int:
        """For a contact's event, or with None the periodic one."""
        node, warm_ups = self._node, self._settings["warm_ups"]
        state = node.state
        node.port.start_cycle()
        node.start_cycle()
        if self._is_parked:
            node.board.unpark()
            self._is_parked = False
        skipped = sum([warm_up[2] for warm_up in warm_ups])
        if not cause:
            skipped &= ~self._warming_bits
            node.sensor_nc, self._warming_nc = self._warming_nc, 0
            paid_nc = begin_period(state, self._switches)
        elif state.parts_allowed:
            skipped = self._settings["not_in_events"]
            state.report_due |= PARTIAL_DUE
        state.skipped_sensors = skipped
        telling = begin_reading(state, self._switches)
        debt_nc, sense_nc = state.debt_nc, state.sense_nc

        wait_ms = run_cycle(node)

        self._booked = node.closed
        now_at = self._now_at = self._now_at + node.closed[0] // 1000
        self._legal_at = now_at + legal_wait_ms(state, node.settings)
        state.report_due &= ~PARTIAL_DUE
        if cause:
            cause.owed_nc += max(state.debt_nc - debt_nc, 0)
            state.debt_nc, state.sense_nc = debt_nc, sense_nc  # no cycle to learn costs from
            state.retried = 0  # its repeats are ours
        else:
            wait_ms = min(wait_ms + repayment_ms(state, paid_nc, wait_ms), LONGEST_SLEEP_MS)
            self._period_at, self._paying_switch = now_at + wait_ms, None
            for warm_up in warm_ups:
                if self._warming_bits & warm_up[2] and node.finished_us:
                    # The boot that began it is a cost of this sample, as the next review must know.
                    boot_nc = state.boot_us * node.settings["boot_na"] // 1_000_000
                    state.sense_nc += averaged(0, boot_nc)
                switch_supply(warm_up[1], False)  # in case the cycle took no sample
            self._warming_bits = 0
        if telling:
            self._vain_tries, wait_ms = follow_event(node, telling, self._vain_tries)
            self._event_at = now_at + wait_ms
        return 0

    def lingering_ms(self) -> int:
        """For how long a switch keeps the node from deep sleep."""
        until = self._lively_until
        for switch in self._switches:
            if switch.is_moving or switch.has_changed:
                return _POLL_MS
            away = switch.settled_level != switch.rest_level
            if away and switch.is_counter and not switch.is_muted:
                until = max(until, self._changed_at + _AWAY_MS)
        return int(until - self._now_at)

    def stand_by(self, wait_ms: int) -> None:
        """Between cycles, for at most so long."""
        node, radio = self._node, self._node.board.radio
        if not self._is_parked:
            node.board.park()
            node.port.mark(WAKE_PHASE, 0)
            self._is_parked = True
        node.port.watchdog.feed()
        began_us = ticks_us()
        self._light_sleep(wait_ms)
        radio.slept_us += max(ticks_diff(ticks_us(), began_us) - radio.waking_us, 0)
        node.port.watchdog.feed()

    def _light_sleep(self, wait_ms: int) -> None:
        """Within a cycle too. A switch ends it early, and one that is moving prevents it."""
        radio, switches = self._node.board.radio, self._switches
        stirring = any([switch.is_moving for switch in switches])
        if stirring or wait_ms < SHORTEST_LIGHT_SLEEP_MS or not radio.waking_us:
            wait_ms = min(wait_ms, _POLL_MS)
            sleep_ms(wait_ms)
            radio.slept_us -= max(1000 * wait_ms - radio.waking_us, 0)  # which the caller adds
            for switch in switches:
                switch.look_at_pin(False)
            return
        for switch in switches:
            switch.arm_wake()
        lightsleep(wait_ms)
        reason = wake_reason()
        for switch in switches:
            switch.watch_pin(reason == switch.wake_source)

    def fall_asleep(self, wait_ms: int) -> int:
        node, state = self._node, self._node.state
        for switch in self._switches:
            switch.arm_wake()
        times = self._period_at, self._event_at, self._legal_at, self._counted_at, self._changed_at
        record = pack(
            _WATCH_FORMAT,
            node.settings["layout"],
            time_ns() // 1_000_000,
            state.debt_nc,
            self._warming_nc,
            wait_ms,
            *[max(at - self._now_at, -_LIVELY_MS) for at in times],
            self._vain_tries,
            self._warming_bits,
        )
        record += b"".join([switch.to_record() for switch in self._switches])
        state.watch_record = record + bytes(len(state.watch_record) - len(record))
        node.keep_state()
        return max(wait_ms - state.boot_us // 1000, 1)
