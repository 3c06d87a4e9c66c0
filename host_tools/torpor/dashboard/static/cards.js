// A node's card: each field with its newest value and its course.

import { h } from "./dom.js";
import { SPELL_OPACITY } from "./figures.js";
import * as format from "./format.js";
import { hasStopped, nodeRemark, stateClass } from "./health.js";
import { byInterest, findSeries, interest, leastExtent, runsOf, spellsOf, sum } from "./series.js";
import { nodeLink } from "./state.js";

// A course is drawn in a box of 100 by 100, which is stretched to fit.
const box = (from, to, top, bottom) => `M${from},${top}H${to}V${bottom}H${from}Z`;

function lineCourse(series, x) {
  const [low, high] = [series.lowest.value, series.highest.value];
  const extent = Math.max(high - low, leastExtent(series));
  const y = (value) => 50 - (90 * (value - (low + high) / 2)) / extent;
  const path = (values, run) =>
    run.map((at) => `${x(series.time_s[at])},${y(values[at]).toFixed(1)}`).join("L");
  const runs = runsOf(series);
  const band = (run) => `M${path(series.greatest, run)}L${path(series.least, [...run].reverse())}Z`;
  return [
    h("path.band", { d: runs.map(band).join("") }),
    h("path.line", { d: runs.map((run) => `M${path(series.mean, run)}h0`).join("") }),
  ];
}

function barCourse({ amount, from_s, to_s }, x) {
  const most = Math.max(...amount) || 1;
  const bar = (each, at) =>
    box(x(from_s[at]), x(to_s[at] - (to_s[at] - from_s[at]) / 5), 97 - (92 * each) / most, 100);
  return h("path.solid", { d: amount.map(bar).join("") });
}

function spellCourse(series, x, answer) {
  const spells = spellsOf(series, answer);
  return Object.entries(SPELL_OPACITY).map(([wanted, opacity]) => {
    const boxes = spells
      .filter(({ state }) => state === wanted)
      .map(({ from_s, to_s }) => box(x(from_s), x(to_s), 25, 75));
    return h("path.solid", { d: boxes.join(""), opacity });
  });
}

function course(series, answer) {
  const x = (time_s) =>
    ((100 * (time_s - answer.start_s)) / (answer.end_s - answer.start_s)).toFixed(2);
  const drawn =
    series?.lowest &&
    ({ counter: barCourse, contact: spellCourse }[series.role] ?? lineCourse)(series, x, answer);
  return h(
    "svg.course",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    drawn,
  );
}

function extent(field, series) {
  if (!series?.lowest || field.role === "contact") return null;
  if (field.role === "counter")
    return `+${format.fieldValue({ ...field, value: sum(series.amount) })}`;
  const [low, high] = [series.lowest, series.highest].map(({ value }) =>
    format.fieldValue({ ...field, value, unit: "" }),
  );
  return `${low} to ${high}`;
}

function fieldRow(node, field, answer, { hue, toggle }) {
  const [series, name] = [findSeries(answer, node, field), format.fieldName(field)];
  const hasUnit = field.value !== null && field.role !== "contact";
  const isOwn = interest(field) >= 0 && node.values.some((other) => interest(other) < 0);
  const label = `${hue ? "Take" : "Put"} ${name} of ${node.name} ${hue ? "off" : "on"} the chart`;
  return h(
    "li",
    {
      class: [hue, isOwn && "own", (field.alarm || field.value === null) && "trouble"]
        .filter(Boolean)
        .join(" "),
    },
    h(
      "a",
      { href: nodeLink(node.address) },
      h("span.name", name),
      h(
        "span.value",
        format.fieldValue({ ...field, unit: "" }),
        hasUnit && h("span.unit", ` ${field.unit}`),
      ),
      course(series, answer),
      h("small.extent", extent(field, series)),
    ),
    h(
      "button.pick",
      {
        "data-toggle": toggle,
        disabled: !toggle && "",
        "aria-pressed": String(Boolean(hue)),
        "aria-label": label,
        title: label,
      },
      hue ? "✓" : "+",
    ),
  );
}

function battery(node) {
  if (node.mains) return "mains";
  if (node.battery_percent === null) return null;
  const percent = node.state === "flat" ? 0 : node.battery_percent;
  const outline = h("path.case", { d: "M1.5,1.5h16v9h-16zM19.5,4.5v3" });
  const level = h("rect", {
    x: 3,
    y: 3,
    width: (0.13 * Math.max(percent, 0)).toFixed(1),
    height: 6,
  });
  const about = { class: node.alarms.includes("battery") && "trouble", title: "Battery" };
  return h(
    "span",
    about,
    h("svg.battery", { width: 21, height: 12 }, outline, level),
    `${percent.toFixed(0)} %`,
  );
}

/** `charting` gives a field's `hue` on the large chart, and the `toggle` that changes that. */
export function nodeCard(node, answer, charting) {
  const remark = nodeRemark(node);
  const age =
    node.age_s !== null &&
    h("span", { class: hasStopped(node) && "trouble" }, `${format.duration(node.age_s)} ago`);
  return h(
    "article.card.node",
    { "data-stopped": hasStopped(node) && "" },
    h(
      "h3",
      h(`a.state.${stateClass(node)}`, { href: nodeLink(node.address) }, node.name),
      age,
      battery(node),
    ),
    remark && h("p.remark", remark),
    h(
      "ul",
      byInterest(node.values).map((field) => fieldRow(node, field, answer, charting(node, field))),
    ),
  );
}
