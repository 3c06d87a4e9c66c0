"""What falls due between a node's periodic readings: a switch that moves, and a long warm-up."""

from time import sleep_ms, ticks_diff, ticks_us, time_ns

from machine import lightsleep, wake_reason

from torpor_core.radio.sender import SHORTEST_LIGHT_SLEEP_MS
from torpor_core.wire.update_format import ON_TRIAL
from torpor_node.link.fields import NO_SESSION, is_on_its_own, needs_session
from torpor_node.node import LONGEST_SLEEP_MS
from torpor_node.pace.accounts import book_tally, take_debt
from torpor_node.pace.waits import legal_wait_ms
from torpor_node.sensors.events import (
    MOST_UNSAVED_PULSES,
    begin_period,
    begin_reading,
    follow_event,
    mind_debt,
    recall_totals,
    save_totals,
)
from torpor_node.sensors.supply import switch_supply
from torpor_node.sensors.switch import Switch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_POLL_MS = 2  # while a switch settles
# A light sleep of this length costs less than the boot that it may save: while a counter's switch
# is away from its rest, and after pulses that came this close together.
_AWAY_MS = 1000
_LIVELY_MS = 3000
_ON_TRIAL_MS = 60_000  # or pulses would use up the boots in which a new program must prove itself


class Watch:
    def __init__(self, node: "Node") -> None:
        self._node, self.state, self._settings = node, node.state, node.settings["watch"]
        self._switches = [
            Switch(setting, node.state, place)
            for place, setting in enumerate(self._settings["switches"])
        ]
        self._payer: "Switch | None" = None  # for the charge that is booked next
        self._owing: "Switch | None" = None  # a contact whose event is due
        self.boots_nc = 0  # for the warm-ups of this cycle's reading

    def start_anew(self) -> None:
        """After a restart, whose first cycle is planned."""
        state = self.state
        state.legal_at_ms = state.reading_at_ms
        state.vain_tries = state.warming_sensors = state.warming_nc = 0
        recall_totals(state, self._settings["switches"])
        for switch in self._switches:
            switch.take_level()
        self._watch_pins(None)

    def wake_up(self) -> int:
        """After a deep sleep, which a switch may have ended early. Returns how long it took."""
        state = self.state
        away_ms, reason = state.asleep_ms, wake_reason()
        for switch in self._switches:
            if reason == switch.wake_source:
                switch.flip_level()
                self._payer = switch
                # Should a user's code have set the clock, the plan bounds the error.
                now_ms = time_ns() // 1_000_000 - self._node.port.elapsed_us() // 1000
                away_ms = min(now_ms - state.asleep_at_wall_ms, away_ms)
        self._watch_pins(self._payer)
        return away_ms

    def _watch_pins(self, moved: "Switch | None") -> None:
        for switch in self._switches:
            switch.watch_pin(switch is moved)
            self._node.board.radio.light_sleep = self._light_sleep

    def fall_asleep(self) -> None:
        book_tally(self._node)
        for switch in self._switches:
            switch.arm_wake()
        self.state.asleep_at_wall_ms = time_ns() // 1_000_000

    def share_out(self, elapsed_ms: int, spent_nc: int, budgeted_nc: int) -> "tuple[int, int]":
        """For a stretch that is being booked: all its charge, and the part that the node owes."""
        state = self.state
        if self._payer:
            state.owed_nc[self._payer.own_place] += spent_nc
            budgeted_nc = 0
        for _, _, members, current_na in self._settings["warm_ups"]:
            if state.warming_sensors & members:
                state.warming_nc += current_na * elapsed_ms // 1000
        for place, switch in enumerate(self._switches):
            # The plan counts the pull-up's current only for a switch that rests closed.
            was_closed = state.settled_level[place] == switch.has_changed
            draws = not (state.is_muted[place] and switch.pulled_up)
            if was_closed and switch.rest_level and draws:
                closed_nc = switch.closed_na * elapsed_ms // 1000
                state.owed_nc[place] += closed_nc
                spent_nc += closed_nc
        return spent_nc, budgeted_nc

    def next_due_ms(self) -> int:
        """Follows the switches, and begins the warm-ups that are due."""
        state, owing = self.state, self._mind_switches()
        now_ms, self._owing = state.now_ms, None
        due_at_ms = now_ms + LONGEST_SLEEP_MS
        keeps_anyway = "history" in self._node.settings and is_on_its_own(state)
        if not state.resting and (keeps_anyway or not needs_session(state)):
            for warm_up_ms, supply, members, _ in self._settings["warm_ups"]:
                if members & ~state.benched_sensors and not state.warming_sensors & members:
                    if now_ms < state.reading_at_ms - warm_up_ms:
                        due_at_ms = min(due_at_ms, state.reading_at_ms - warm_up_ms)
                        continue
                    book_tally(self._node)
                    state.reading_sensor = members
                    self._node.keep_state()
                    switch_supply(supply, True)
                    state.reading_sensor = 0
                    state.warming_sensors |= members
                    state.warm_at_ms = max(state.warm_at_ms, state.now_ms + warm_up_ms)
            if owing:
                event_at_ms = max(state.event_at_ms, state.legal_at_ms)
                self._owing = owing if event_at_ms <= state.now_ms else None
                due_at_ms = min(due_at_ms, event_at_ms)
        return min(due_at_ms, max(state.reading_at_ms, state.warm_at_ms, state.legal_at_ms))

    def _mind_switches(self) -> "Switch | None":
        """Returns a contact that has an event to tell."""
        state, owing = self.state, None
        for place, switch in enumerate(self._switches):
            switch.look_at_pin(False)
            if switch.is_moving or switch.has_changed:
                self._payer = switch
            if switch.has_changed:
                switch.has_changed = False
                if switch.is_counter:
                    self._follow_counter(switch)
                else:
                    state.event_at_ms = state.vain_tries = 0
            mind_debt(state, switch)
            owing = switch if state.is_unconfirmed[place] else owing
        return owing

    def _follow_counter(self, switch: Switch) -> None:
        state, place = self.state, switch.own_place
        if not state.settled_level[place]:  # it has counted
            is_lively = state.now_ms - state.counted_at_ms[place] < _LIVELY_MS
            state.lively_until_ms[place] = is_lively and state.now_ms + _LIVELY_MS
            state.counted_at_ms[place] = state.now_ms
        state.changed_at_ms[place] = state.now_ms
        if state.pulse_count[place] - state.saved_count[place] >= MOST_UNSAVED_PULSES:
            save_totals(self._node)

    def begin_cycle(self) -> None:
        node, state, warm_ups = self._node, self.state, self._settings["warm_ups"]
        self._payer = self._owing
        node.is_event = self._owing is not None
        state.skipped_sensors = sum([warm_up[2] for warm_up in warm_ups])
        if not node.is_event:
            state.skipped_sensors &= ~state.warming_sensors
            begun = sum([state.warming_sensors & warm_up[2] != 0 for warm_up in warm_ups])
            self.boots_nc = begun * state.boot_us * node.settings["boot_na"] // 1_000_000
            node.parts_nc += state.warming_nc
            state.warming_sensors = state.warming_nc = 0
            self._taken_nc = begin_period(node, self._switches)
        elif state.parts_allowed or state.link == NO_SESSION:
            state.skipped_sensors = self._settings["not_in_events"]
        self._telling = begin_reading(state, len(self._switches))

    def end_cycle(self) -> None:
        node, state = self._node, self.state
        state.legal_at_ms = state.now_ms + legal_wait_ms(state, node.settings)
        if not node.is_event:
            take_debt(state, self._taken_nc)
            for warm_up in self._settings["warm_ups"]:
                switch_supply(warm_up[1], False)  # in case the cycle took no reading
        if self._telling:
            follow_event(node, self._telling)

    def lingering_ms(self) -> int:
        """For how long a switch keeps the node from deep sleep."""
        state, until_ms = self.state, 0
        for place, switch in enumerate(self._switches):
            if switch.is_moving or switch.has_changed:
                return _POLL_MS
            until_ms = max(until_ms, state.lively_until_ms[place])
            is_away = state.settled_level[place] != switch.rest_level
            if is_away and switch.is_counter and not state.is_muted[place]:
                until_ms = max(until_ms, state.changed_at_ms[place] + _AWAY_MS)
            if state.update_state == ON_TRIAL and state.counted_at_ms[place]:
                until_ms = max(until_ms, state.counted_at_ms[place] + _ON_TRIAL_MS)
        return 0 if self._node.must_boot else until_ms - state.now_ms

    def stand_by(self, wait_ms: int) -> None:
        """Between cycles, for at most so long."""
        radio, began_us = self._node.board.radio, ticks_us()
        self._light_sleep(wait_ms)
        radio.slept_us += max(ticks_diff(ticks_us(), began_us) - radio.waking_us, 0)

    def _light_sleep(self, wait_ms: int) -> None:
        """Within a cycle too. A switch ends it early, and one that is moving prevents it."""
        radio, switches = self._node.board.radio, self._switches
        for switch in switches:
            switch.look_at_pin(False)
        stirring = any([switch.is_moving for switch in switches])
        if stirring or wait_ms < SHORTEST_LIGHT_SLEEP_MS or not radio.waking_us:
            wait_ms = min(wait_ms, _POLL_MS)
            sleep_ms(wait_ms)
            radio.slept_us -= max(1000 * wait_ms - radio.waking_us, 0)  # which the caller adds
            return
        for switch in switches:
            switch.arm_wake()
        lightsleep(wait_ms)
        reason = wake_reason()
        for switch in switches:
            switch.watch_pin(reason == switch.wake_source)
