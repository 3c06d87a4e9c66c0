// The stretch of time that the charts show: a span back from now, or any range.

import { h, segments } from "./dom.js";
import { DAY_S } from "./format.js";

const SHORTEST_S = 10;
const SPANS = [
  [3600, "Hour"],
  [DAY_S, "Day"],
  [7 * DAY_S, "Week"],
  [30 * DAY_S, "Month"],
  [Infinity, "All"],
];
const MOVES = {
  earlier: [-0.5, 0.5, "Earlier", "‹"],
  out: [-0.5, 1.5, "Zoom out", "−"],
  in: [0.25, 0.75, "Zoom in, or drag across a chart", "+"],
  later: [0.5, 1.5, "Later", "›"],
};

/** Null unless both ends are times. */
export function rangeOf(one_s, other_s) {
  if (!(one_s > 0 && other_s > 0)) return null;
  const from_s = Math.floor(Math.min(one_s, other_s));
  return { from_s, to_s: Math.max(Math.ceil(Math.max(one_s, other_s)), from_s + SHORTEST_S) };
}

function shown({ range, answers, status, span_s }) {
  if (range) return { start_s: range.from_s, end_s: range.to_s };
  const unanswered = {
    start_s: status.time_s - Math.min(span_s, 30 * DAY_S),
    end_s: status.time_s,
  };
  return Object.values(answers).sort((one, other) => one.start_s - other.start_s)[0] ?? unanswered;
}

/** What a button makes of the range that is shown. It never passes the network's time. */
export function moved(state, move) {
  const [{ start_s, end_s }, [from, to]] = [shown(state), MOVES[move]];
  const length_s = end_s - start_s;
  const excess_s = Math.max(start_s + to * length_s - state.status.time_s, 0);
  return rangeOf(...[from, to].map((share) => Math.max(start_s + share * length_s - excess_s, 1)));
}

function localInput(time_s) {
  const zone_s = new Date(time_s * 1000).getTimezoneOffset() * 60;
  return new Date((time_s - zone_s) * 1000).toISOString().slice(0, 16);
}

export function rangeView(state) {
  const { start_s, end_s } = shown(state);
  const end = (name, time_s) =>
    h("input", { type: "datetime-local", name, "aria-label": name, value: localInput(time_s) });
  const button = ([move, [, , label, sign]]) =>
    h("button", { "data-move": move, "aria-label": label, title: label }, sign);
  const dates = { "data-expand": "range", "aria-pressed": String(state.expanded.range) };
  return h(
    "div.range",
    h(
      "div.segments",
      segments("span", SPANS, !state.range && state.span_s),
      h("button", dates, "Dates"),
    ),
    h("div.segments.moves", Object.entries(MOVES).map(button)),
    state.expanded.range && h("div.ends", end("From", start_s), end("To", end_s)),
  );
}
