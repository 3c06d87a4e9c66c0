// How the fleet and each node are doing, in a few words.

import { h } from "./dom.js";
import * as format from "./format.js";
import { state, viewLink } from "./state.js";

const ALARM_WORDS = {
  battery: "battery short",
  sensor: "sensor fails",
  value: "beyond its limit",
  "one-way": "one-way link",
};
const SERIES_WORDS = {
  waiting: "still to come",
  late: "came late",
  held: "held until their sensors are known",
  thinned: "thinned out",
  lost: "lost",
};

export const isActive = (node) => node.state !== "retired" && node.state !== "removed";
export const hasStopped = (node) => node.state === "silent" || node.state === "flat";

export function stateClass(node) {
  return node.state === "ok" && node.alarms.length ? "warned" : node.state;
}

/** Empty while there is nothing to tell. */
export function nodeRemark(node) {
  const { override, update, history } = node;
  const alarms = node.state === "flat" ? [] : node.alarms.filter((kind) => kind !== node.state);
  const words = [
    node.state !== "ok" && (node.state === "waiting" ? "not heard yet" : node.state),
    ...alarms.map((kind) => ALARM_WORDS[kind] ?? `${kind} alarm`),
    history.waiting > 0 && `catching up, ${format.count(history.waiting)} to come`,
    override && override.progress !== "confirmed" && "change pending",
    update && update.progress !== "updated" && `update: ${update.text}`,
  ];
  return words.filter(Boolean).join(", ");
}

/** The counts that are not zero, each with its words. */
function counted(counts, words) {
  const found = Object.entries(words).filter(([key]) => counts[key]);
  return found.map(([key, text]) => `${format.count(counts[key])} ${text}`).join(", ");
}

export const seriesRemark = (history) => counted(history, SERIES_WORDS);

const outOf = (part, whole) => `${format.count(part)} of ${format.count(whole)}`;

function reporting({ nodes }) {
  const counts = {};
  for (const node of nodes) counts[node.state] = (counts[node.state] ?? 0) + 1;
  const words = { flat: "flat", silent: "silent", waiting: "not heard yet", retired: "retired" };
  const value = outOf(counts.ok ?? 0, nodes.filter(isActive).length);
  return ["Reporting", value, counted(counts, words) || "none is silent", nodes.some(hasStopped)];
}

function freshness({ ages: { peak, mean } }) {
  if (mean.value_s === null) return ["Mean age", format.NOT_KNOWN, "waiting for readings"];
  const remark = [
    `${format.margin(mean)} by weight`,
    mean.too_short ? "too short to judge" : `peaks of ${format.duration(peak.value_s)}`,
    mean.nodes_left_out > 0 && `without ${format.plural(mean.nodes_left_out, "node")}`,
  ];
  return ["Mean age", format.duration(mean.value_s), remark.filter(Boolean).join(", ")];
}

function batteries({ batteries: counts, nodes }) {
  const [title, known] = ["Batteries on target", counts.total - counts.unknown];
  if (!counts.total) return ["Batteries", "none", "no node runs on one"];
  if (!known) return [title, format.NOT_KNOWN, "measuring the drain"];
  const ends_s = nodes
    .filter(isActive)
    .map((node) => format.batteryEnd_s(node, node.projected_lifetime_days));
  const first_s = Math.min(...ends_s.filter((end_s) => end_s !== null));
  const end = Number.isFinite(first_s) ? `first ends ${format.date(first_s)}` : "none drains";
  const others = counted(counts, { flat: "flat", short: "short", unknown: "more not known yet" });
  return [title, outOf(counts.on_target, known), others || end, counts.short + counts.flat > 0];
}

function stored({ readings, history, gaps }) {
  const remark = [
    history.share !== null && `${format.share(history.share)} complete`,
    counted(history, { waiting: SERIES_WORDS.waiting }),
    gaps > 0 && format.plural(gaps, "gap"),
  ];
  return ["Readings", format.count(readings), remark.filter(Boolean).join(", ") || "none yet"];
}

const figures = () => [reporting, freshness, batteries, stored].map((each) => each(state.status));

export function tilesView() {
  const tile = ([title, value, remark, trouble]) =>
    h(
      "div.card.tile",
      h("h2", title),
      h("p.value", { class: trouble && "trouble" }, value),
      h("p.remark", remark),
    );
  return h("section.tiles", figures().map(tile));
}

export function glanceView() {
  const figure = ([title, value, remark, trouble]) =>
    h("span", { title: remark }, `${title} `, h("strong", { class: trouble && "trouble" }, value));
  return h("a.glance", { href: viewLink("nodes") }, figures().map(figure));
}
