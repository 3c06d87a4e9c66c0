// Round times of the reader's clock and calendar, for a chart's axis.

import * as format from "./format.js";

// For each unit: its length, its counts that make a step, how to set it, and its label.
const UNITS = [
  [1, [1, 2, 5, 10, 30], (date, count) => date.setSeconds(count), format.seconds],
  [60, [1, 2, 5, 10, 15, 30], (date, count) => date.setMinutes(count), format.clock],
  [3600, [1, 2, 3, 6, 12], (date, count) => date.setHours(count), format.clock],
  [
    format.DAY_S,
    [1, 2, 4, 7, 14],
    (date, count) => date.setDate(date.getDate() + count),
    format.day,
  ],
  [
    30 * format.DAY_S,
    [1, 2, 3, 6, 12, 24, 60],
    (date, count) => date.setMonth(count, 1),
    format.month,
  ],
];
const STEPS = UNITS.flatMap(([unit_s, counts, ...rest]) =>
  counts.map((count) => [unit_s, count, ...rest]),
);

/** Each has its `value` in milliseconds and its `text`. A midnight shows its date. */
export function timeTicks(start_s, end_s, most) {
  const step = STEPS.find(([unit_s, count]) => unit_s * count * most >= end_s - start_s);
  if (!step) return [];
  const [unit_s, count, set, label] = step;
  const origin = new Date(start_s * 1000);
  origin.setMinutes(unit_s === 1 ? origin.getMinutes() : 0, 0, 0);
  if (unit_s >= 3600) origin.setHours(0);
  const ticks = [];
  for (let steps = 0; ; steps += 1) {
    const date = new Date(origin);
    const time_s = set(date, steps * count) / 1000;
    if (!(time_s <= end_s)) return ticks;
    const isMidnight = unit_s < format.DAY_S && date.toTimeString().startsWith("00:00:00");
    if (time_s >= start_s)
      ticks.push({ value: +date, text: (isMidnight ? format.day : label)(time_s) });
  }
}
