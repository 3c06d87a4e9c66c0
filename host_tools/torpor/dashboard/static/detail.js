// One node: its age, its readings and its battery over time.

import { chart } from "./chart.js";
import { facts, h, segments } from "./dom.js";
import * as format from "./format.js";
import { stateClass } from "./table.js";

const MOST_TEETH = 200; // more would blur into a block, so the peaks are drawn alone
const SPANS = [
  ["", "Recent"],
  [String(format.DAY_S), "Day"],
  [String(7 * format.DAY_S), "Week"],
  ["inf", "All"],
];
const PROGRESS = {
  waiting: "waiting for the gateway",
  queued: "waiting for the node's next feedback",
  confirmed: "confirmed",
};

function sawtooth(readings, end_s) {
  const points = readings.flatMap((reading, index) => [
    [reading.time_s, index ? reading.peak_age_s : null],
    [reading.time_s, reading.delay_s],
  ]);
  const last = readings.at(-1);
  return last ? [...points, [end_s, last.delay_s + Math.max(end_s - last.time_s, 0)]] : [];
}

function ageChart(node, { readings, thinned, end_s }, frame) {
  const column = (key) => readings.map((reading) => [reading.time_s, reading[key]]);
  const peaks = column("peak_age_s").slice(1);
  const dots = thinned || readings.length > MOST_TEETH;
  const ages = dots ? peaks : sawtooth(readings, end_s);
  const predicted = [...column("predicted_peak_age_s"), [end_s, node.predicted_peak_age_s]];
  const [unit_s, unit] = format.durationUnit(Math.max(...ages.map(([, age_s]) => age_s), 1));
  const scaled = (points) => points.map(([time_s, age_s]) => [time_s, age_s && age_s / unit_s]);
  const label = thinned ? "some peaks" : dots ? "peaks" : "measured";
  return chart({
    ...frame,
    title: "Age",
    unit,
    series: [
      { points: scaled(ages), style: "measured", label, dots, filled: !dots },
      { points: scaled(predicted), style: "predicted", label: "predicted peak" },
    ],
    probe: scaled(peaks),
    height: 190,
    fromZero: true,
    digits: 3,
  });
}

function valueChart({ name, unit, points }, frame) {
  const title = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  const breaks = frame.gaps.map(([, end_s]) => [end_s - 0.001, null]);
  const broken = [...points, ...breaks].sort(([one_s], [other_s]) => one_s - other_s);
  const style = points.length > MOST_TEETH ? "other.dense" : "other";
  return chart({ ...frame, title, unit, series: [{ points: broken, style }], height: 104 });
}

function batteryChart(node, { battery }, width) {
  if (!battery.length) return null;
  const points = battery.map(([time_s, charge_c]) => [time_s, charge_c / 3.6]);
  const [now_s, left_mah] = points.at(-1);
  const target_s = Math.max(format.batteryEnd_s(node, node.target_lifetime_days), now_s + 60);
  const start_s = points[0][0];
  const end_s = target_s + (target_s - start_s) / 8;
  const series = [
    { points, style: "measured", label: "ledger", filled: true },
    { points: [points.at(-1)], style: "measured", dots: true },
    { points: [[target_s, 0], [target_s, left_mah]], style: "target", label: "target" },
  ];
  const empty_s = format.batteryEnd_s(node, node.projected_lifetime_days);
  if (empty_s > now_s) {
    const until_s = Math.min(empty_s, end_s);
    const then_mah = (left_mah * (empty_s - until_s)) / (empty_s - now_s);
    const line = [points.at(-1), [until_s, then_mah]];
    series.splice(2, 0, { points: line, style: "predicted", label: "projected" });
  }
  const frame = { start_s, end_s, width, height: 124, fromZero: true, digits: 5 };
  return chart({ ...frame, title: "Charge left", unit: "mAh", series });
}

function overrideNote({ override }) {
  if (!override) return null;
  const parts = [
    override.weight && `weight ${format.number(override.weight)}`,
    override.lifetime_s && `lifetime ${format.duration(override.lifetime_s)}`,
    override.retired && "retired",
  ];
  const settings = parts.filter(Boolean).join(", ") || "as flashed";
  return h("p.note", `Set from the host: ${settings} (${PROGRESS[override.progress]}).`);
}

function charts(node, history, width) {
  const { start_s, end_s, gaps, readings, fields } = history;
  if (!readings.length) {
    const reason = node.delivered ? "No readings in this span." : "Not heard yet.";
    return [h("p.empty", reason), batteryChart(node, history, width)];
  }
  const frame = { start_s, end_s, gaps, width };
  const signal = readings.map((reading) => [reading.time_s, reading.rssi_dbm]);
  return [
    ageChart(node, history, frame),
    fields.map((field) => valueChart(field, frame)),
    batteryChart(node, history, width),
    valueChart({ name: "signal strength", unit: "dBm", points: signal }, frame),
  ];
}

export function detailView(node, history, span, width) {
  return [
    h(
      "div.toolbar",
      h("button.link.back", { "data-close": "" }, "‹ Nodes"),
      h(`h2.state.${stateClass(node)}`, node.name),
      h("div.segments", segments("span", SPANS, span)),
    ),
    overrideNote(node),
    history ? charts(node, history, width) : h("p.empty", "Loading…"),
    facts([
      ["Readings", format.count(node.delivered)],
      ["Mean sleep", format.duration(node.mean_sleep_s)],
      ["Silent after", format.duration(node.silence_limit_s)],
      ["Mean peak", format.duration(node.recent_peak_age_s)],
      ["Predicted", format.duration(node.predicted_peak_age_s)],
      ["Weight", format.number(node.weight)],
      ["Battery", format.withUnit(node.battery_v, "V", 3)],
      ["Drain", format.current(node.drain_a)],
      ["Target end", format.date(format.batteryEnd_s(node, node.target_lifetime_days))],
      ["SNR", format.withUnit(node.snr_db, "dB")],
      ["Unanswered", format.withUnit(node.unanswered_percent, "%")],
      ["Starts, faults", `${format.count(node.cold_starts)}, ${format.count(node.faults)}`],
    ]),
    h("p.footnote", [node.board, `address ${node.address}`].filter(Boolean).join(" · ")),
  ];
}
