// A node's age, signal and battery over time.

import { colour } from "./chart.js";
import { h } from "./dom.js";
import { bandDatasets, caption, lineStyle, timeChart } from "./figures.js";
import * as format from "./format.js";

const MOST_TEETH = 60; // more would blur into a block, so the peaks are drawn alone

const linkSeries = (node, answer, wanted) =>
  answer.series.find(
    ({ address, role, name }) => address === node.address && role === "link" && name === wanted,
  );

/** Points are pairs of time and value. */
export function plainDataset(label, hue, points, unit, style = {}) {
  const point = ([time_s, y]) => {
    return {
      x: time_s * 1000,
      y,
      when: format.moment(time_s),
      text: y !== null && format.withUnit(y, unit, 4),
    };
  };
  return {
    ...lineStyle(label, hue),
    backgroundColor: colour(hue, 0.13),
    data: points.map(point),
    ...style,
  };
}

const DASHED = { borderDash: [5, 4], borderWidth: 1.25 };

function sawtooth({ readings, start_s, end_s, start_age_s }) {
  const teeth = readings.flatMap(({ time_s, peak_age_s, delay_s }) => [
    [time_s, peak_age_s],
    [time_s, delay_s],
  ]);
  const all = [[start_s, start_age_s], ...teeth];
  const [last_s, age_s] = all.at(-1);
  return age_s === null ? all : [...all, [end_s, age_s + Math.max(end_s - last_s, 0)]];
}

export function ageFigure(node, answer, history) {
  const series = linkSeries(node, answer, "peak_age");
  if (!series) return null;
  const hasTeeth = !history.thinned && history.readings.length <= MOST_TEETH;
  const predicted = history.readings.map(({ time_s, predicted_peak_age_s }) => [
    time_s,
    predicted_peak_age_s,
  ]);
  const build = () => {
    const measured = hasTeeth
      ? [
          plainDataset("Age", "accent", sawtooth(history), "s", {
            fill: "origin",
            borderWidth: 1.25,
          }),
        ]
      : bandDatasets({ series, label: "Peak age", hue: "accent" }, true);
    const datasets = [
      plainDataset("Predicted peak", "predicted", predicted, "s", DASHED),
      ...measured,
    ];
    return { datasets, y: { beginAtZero: true } };
  };
  const [title, more] = [hasTeeth ? "Age" : "Peak age", { history: history.asked_ms }];
  return h(
    "figure",
    caption(title, "s", "dashed: predicted peak"),
    timeChart(title, answer, build, more),
  );
}

export function signalFigure(node, answer) {
  const [series, title] = [linkSeries(node, answer, "signal"), "Signal strength"];
  const build = () => ({ datasets: bandDatasets({ series, label: title, hue: "other" }, true) });
  return series && h("figure", caption(title, "dBm"), timeChart(title, answer, build));
}

export function batteryFigure(node, history) {
  if (node.mains || !history.battery.length) return null;
  const points = history.battery.map(([time_s, charge_c]) => [time_s, charge_c / 3.6]);
  const [[start_s], [now_s, left_mah]] = [points[0], points.at(-1)];
  const target_s = Math.max(format.batteryEnd_s(node, node.target_lifetime_days), now_s + 60);
  const end_s = target_s + (target_s - start_s) / 8;
  const empty_s = format.batteryEnd_s(node, node.projected_lifetime_days);
  const until_s = Math.min(empty_s, end_s);
  const projection = [
    points.at(-1),
    [until_s, (left_mah * (empty_s - until_s)) / (empty_s - now_s)],
  ];
  const build = () => ({
    datasets: [
      plainDataset("Battery account", "accent", points, "mAh", { fill: "origin" }),
      plainDataset("Newest", "accent", points.slice(-1), "mAh", { pointRadius: 3, clip: false }),
      plainDataset("Projected", "predicted", empty_s > now_s ? projection : [], "mAh", DASHED),
      plainDataset(
        "Target",
        "muted",
        [
          [target_s, 0],
          [target_s, left_mah],
        ],
        "mAh",
      ),
    ],
    y: { beginAtZero: true },
  });
  const [title, remark] = ["Charge left", "dashed: projected; upright: target"];
  return h(
    "figure",
    caption(title, "mAh", remark),
    timeChart(title, history, build, { start_s, end_s, fixed: true }),
  );
}
