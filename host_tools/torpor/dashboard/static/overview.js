// The parts of the page that are about the whole network.

import { chart } from "./chart.js";
import { facts, h } from "./dom.js";
import * as format from "./format.js";

const ALARMS_SHOWN = 3;
const NOTES_SHOWN = 6;

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

export function networkView({ network }) {
  const radio = `${network.region} · ${format.number(network.frequency_hz / 1e6)} MHz`;
  return [
    h("strong", network.name),
    h("span.radio", `${radio} · SF${network.spreading_factor}`),
    network.virtual && h("span.badge", "Simulated"),
  ];
}

export function linkView({ status, fault }) {
  if (fault) return h("span.state.silent", "Offline");
  const deaf = status.alarms.some(({ kind }) => kind === "gateway");
  const trouble = status.collector?.running === false ? "Stopped" : deaf && "No gateway";
  return [
    h(trouble ? "span.state.silent" : "span.state.ok", trouble || "Live"),
    h("time", format.moment(status.time_s)),
  ];
}

function more(key, hidden, expanded) {
  const label = expanded ? "Show fewer" : `Show ${format.count(hidden)} more`;
  return hidden > 0 && h("button.link", { "data-expand": key }, label);
}

export function alarmsView({ status, fault, expanded }) {
  const alarms = fault ? [{ node: null, message: fault }] : status.alarms;
  if (!alarms.length) return null;
  const items = (expanded.alarms ? alarms : alarms.slice(0, ALARMS_SHOWN)).map((alarm) =>
    h(
      "li",
      alarm.node !== null && h("button.link", { "data-node": alarm.address }, alarm.node),
      h("span", alarm.message),
    ),
  );
  const rest = more("alarms", alarms.length - ALARMS_SHOWN, expanded.alarms);
  return h("div.alarms", h("ul", items), rest);
}

function tile(title, value, remark, trouble = false) {
  return h(
    "div.card.tile",
    h("h2", title),
    h("p.value", { class: trouble && "trouble" }, value),
    h("p.remark", remark),
  );
}

const outOf = (part, whole) => [format.count(part), h("small", ` of ${format.count(whole)}`)];

function reportingTile(nodes, active) {
  const inState = (state) => nodes.filter((node) => node.state === state).length;
  const others = { silent: "silent", waiting: "not heard yet", retired: "retired" };
  const remark = Object.entries(others)
    .filter(([state]) => inState(state))
    .map(([state, words]) => `${format.count(inState(state))} ${words}`)
    .join(", ");
  const value = outOf(inState("ok"), active.length);
  return tile("Reporting", value, remark || "none is silent", inState("silent") > 0);
}

function freshnessTile(active) {
  const measured = active.filter((node) => node.recent_peak_age_s && node.weight);
  const mean = (key) =>
    sum(measured, (node) => node.weight * node[key]) / sum(measured, (node) => node.weight);
  if (!measured.length) return tile("Mean peak age", format.UNKNOWN, "waiting for readings");
  const remark = `${format.duration(mean("recent_predicted_peak_age_s"))} predicted, by weight`;
  return tile("Mean peak age", format.duration(mean("recent_peak_age_s")), remark);
}

function batteryTile(active) {
  const judged = active.filter((node) => node.drain_a !== null || node.alarms.includes("battery"));
  if (!judged.length) return tile("Batteries on target", format.UNKNOWN, "measuring the drain");
  const short = judged.filter((node) => node.alarms.includes("battery")).length;
  const ends_s = judged.map((node) => format.batteryEnd_s(node, node.projected_lifetime_days));
  const first_s = Math.min(...ends_s.filter((end_s) => end_s !== null));
  const remark = Number.isFinite(first_s) ? `first ends ${format.date(first_s)}` : "none drains";
  const value = outOf(judged.length - short, judged.length);
  return tile("Batteries on target", value, remark, short > 0);
}

export function tilesView({ nodes, channel, gaps, lost_events }) {
  const active = nodes.filter(({ state }) => state !== "retired" && state !== "removed");
  const losses = `${format.plural(gaps, "gap")}, ${format.plural(lost_events, "event")} lost`;
  const collided = channel && `${format.percent(channel.collision_share)} of frames collide`;
  return [
    reportingTile(nodes, active),
    freshnessTile(active),
    batteryTile(active),
    tile("Channel load", format.percent(channel?.load), collided ?? "waiting for the gateway"),
    tile("Readings", format.count(sum(nodes, (node) => node.delivered)), gaps ? losses : "no gaps"),
  ];
}

export function channelView({ channel, start_s, end_s }, width) {
  const series = (key, style, label) => {
    const points = channel.map((point) => [point.time_s, 100 * point[key]]);
    return { points, style, label, filled: style === "measured" };
  };
  return chart({
    title: "Channel",
    unit: "%",
    series: [series("load", "measured", "load"), series("collision_share", "other", "collisions")],
    height: 168,
    fromZero: true,
    digits: 3,
    start_s,
    end_s,
    width,
  });
}

export function scheduleView({ schedule, network, gateway, time_s }) {
  if (!schedule) return [h("h2", "Schedule"), h("p.empty", "None has been heard yet.")];
  const every = schedule.feedback_every;
  return [
    h("h2", "Schedule", h("span.unit", ` ${network.policy}, ${network.timer}`)),
    facts([
      ["Total rate x", format.number(schedule.x, 3)],
      ["Water level β", format.number(schedule.beta, 3)],
      ["Blind share ε", format.number(schedule.eps, 3)],
      ["Exchange T", format.duration(schedule.exchange_us / 1e6)],
      ["Feedback", every === 1 ? "always" : `1 in ${every}`],
      ["Nodes", format.count(schedule.nodes)],
      ["Epoch", String(schedule.epoch)],
      ["In force", format.duration(Math.max(time_s - schedule.time_s, 0))],
      ["Gateway up", format.duration(gateway.heard_s - gateway.started_s)],
    ]),
  ];
}

export function journalView({ journal }, expanded) {
  const items = (expanded.journal ? journal : journal.slice(0, NOTES_SHOWN)).map((note) =>
    h(
      "li",
      { class: (note.kind === "alarm" || note.kind === "gap") && "trouble" },
      h("time", format.moment(note.time_s)),
      h("span", note.node !== null && h("strong", note.node), note.message),
    ),
  );
  return [
    h("h2", "Journal"),
    items.length ? h("ol", items) : h("p.empty", "Nothing has happened yet."),
    more("journal", journal.length - NOTES_SHOWN, expanded.journal),
  ];
}
