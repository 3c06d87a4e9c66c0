// The table of nodes: ages, batteries, and how complete each series is.

import { h } from "./dom.js";
import * as format from "./format.js";
import { hasStopped, nodeRemark, seriesRemark, stateClass, tilesView } from "./health.js";
import { finderView, listedNodes, paged } from "./listing.js";
import { nodeLink, state } from "./state.js";

const ROWS_A_PAGE = 25;
const CONFIDENCE_SIGMAS = 1.96;
const BAR_PREDICTIONS = 3; // an age bar is full at this many predicted peaks

const lateness = (node) => node.age_s / node.predicted_peak_age_s;

function bar(share, marks = []) {
  const width = `${(100 * Math.min(Math.max(share, 0), 1)).toFixed(1)}%`;
  return h(
    "svg.bar",
    { "aria-hidden": "true" },
    h("rect.track", { width: "100%", y: 3, height: 6, rx: 3 }),
    h("rect.fill", { width, y: 3, height: 6, rx: 3 }),
    marks.map((mark) => h("rect.mark", { x: `${100 * mark}%`, width: 1.5, height: 12 })),
  );
}

function nameCell(node) {
  const remark = nodeRemark(node);
  return [
    h(`a.state.${stateClass(node)}`, { title: node.name, href: nodeLink(node.address) }, node.name),
    h("small", { title: remark || null }, remark || `weight ${format.number(node.weight)}`),
  ];
}

function ageCell(node) {
  const judged = node.age_s !== null && node.predicted_peak_age_s;
  return h(
    "div",
    { class: hasStopped(node) && "trouble" },
    format.duration(node.age_s),
    judged ? bar(lateness(node) / BAR_PREDICTIONS, [1 / BAR_PREDICTIONS]) : null,
  );
}

function peakCell({ recent_peak_age: age, predicted_peak_age_s: predicted_s }) {
  return [
    format.duration(age.value_s),
    h("span.doubt", { title: age.text }, ` ${format.margin(age)}`),
    predicted_s && h("small", `${format.duration(predicted_s)} predicted`),
  ];
}

function seriesCell({ history }) {
  const remark = seriesRemark(history) || format.plural(history.stored, "reading");
  return [format.share(history.share), h("small", { title: remark }, remark)];
}

function gatewayCell({ gateway, home_gateway, rssi_dbm, heard_s }) {
  if (heard_s === null) return [format.UNKNOWN, h("small", `home: ${home_gateway}`)];
  const remark =
    gateway === home_gateway ? format.withUnit(rssi_dbm, "dBm") : `home: ${home_gateway}`;
  return [gateway, h("small", remark)];
}

function batteryCell({ battery_percent: percent, mains, ...node }) {
  if (mains) return "mains";
  if (node.state === "flat") return h("div.trouble", "flat", bar(0));
  return percent === null ? format.UNKNOWN : [`${percent.toFixed(0)} %`, bar(percent / 100)];
}

function endCell(node) {
  if (node.mains) return format.UNKNOWN;
  const target_s = format.batteryEnd_s(node, node.target_lifetime_days);
  const end_s = format.batteryEnd_s(node, node.projected_lifetime_days);
  const doubt_days = Math.round(CONFIDENCE_SIGMAS * node.projected_lifetime_error_days);
  const target = target_s && h("small", `target ${format.date(target_s)}`);
  if (node.state === "flat") {
    return h("div.trouble", `lasted ${format.days(node.measured_lifetime_days)}`, target);
  }
  const unknown = node.drain_a === null ? format.NOT_KNOWN : "not draining";
  return h(
    "div",
    { class: node.alarms.includes("battery") && "trouble" },
    end_s === null ? unknown : format.date(end_s),
    doubt_days > 0 && h("span.doubt", ` ±${format.count(doubt_days)} d`),
    target,
  );
}

// For each column: its title, its cell, and the number that puts the worst node first.
const COLUMNS = {
  name: ["Node", nameCell, () => 0],
  age: ["Age now", ageCell, (node) => -lateness(node)],
  peak: ["Mean peak", peakCell, (node) => -node.recent_peak_age_s],
  series: ["Complete", seriesCell, (node) => node.history.share ?? NaN],
  heard: ["Heard by", gatewayCell, (node) => node.rssi_dbm ?? NaN],
  battery: ["Battery", batteryCell, (node) => node.battery_percent ?? NaN],
  end: [
    "Projected end",
    endCell,
    (node) =>
      format.batteryEnd_s(node, node.measured_lifetime_days ?? node.projected_lifetime_days) ?? NaN,
  ],
};

function sortedNodes() {
  const rank = (node) => {
    const value = COLUMNS[state.sort][2](node);
    return Number.isFinite(value) ? value : Number.MAX_VALUE;
  };
  const sorted = listedNodes().sort((one, other) => rank(one) - rank(other));
  return state.reversed ? sorted.reverse() : sorted;
}

function tableView(nodes) {
  const columns = Object.entries(COLUMNS);
  const heads = columns.map(([key, [title]]) => {
    const order = key === state.sort && (state.reversed ? "descending" : "ascending");
    return h(`th.${key}`, { "aria-sort": order }, h("button", { "data-sort": key }, title));
  });
  const row = (node) =>
    h(
      "tr",
      { "data-node": node.address },
      columns.map(([key, [, cell]]) => h(`td.${key}`, cell(node))),
    );
  return h("table.nodes", h("thead", h("tr", heads)), h("tbody", nodes.map(row)));
}

export const questions = () => ({});

export function draw() {
  const [nodes, pager] = paged(sortedNodes(), ROWS_A_PAGE);
  return [
    tilesView(),
    h(
      "section.card",
      h("div.toolbar", h("h2", "Nodes"), finderView()),
      nodes.length ? tableView(nodes) : h("p.empty", "No node matches."),
      pager,
    ),
  ];
}
