// The radio network: each gateway with its channel and its schedule, and the journal.

import { question, spanKeys } from "./api.js";
import { facts, h, more } from "./dom.js";
import { caption, emptyChart, timeChart } from "./figures.js";
import * as format from "./format.js";
import { plainDataset } from "./node_charts.js";
import { rangeView } from "./range.js";
import { state } from "./state.js";

const NOTES_SHOWN = 8;
const STATE_CLASSES = { ok: "ok", offline: "silent", waiting: "waiting" };

export function questions() {
  const ask = ({ id }) => [
    `gateway-${id}`,
    question("channel", { gateway: id, ...spanKeys(state) }),
  ];
  return Object.fromEntries(state.status.gateways.map(ask));
}

function channelFigure(answer) {
  const percents = (key) => answer.channel.map((point) => [point.time_s, 100 * point[key]]);
  const build = () => ({
    datasets: [
      plainDataset("Time on air", "accent", percents("load"), "%", { fill: "origin" }),
      plainDataset("Frames damaged", "other", percents("collision_share"), "%"),
    ],
    y: { beginAtZero: true },
  });
  const keys = [h("span.key.measured", "time on air"), h("span.key.other", "frames damaged")];
  const chart = answer?.channel.length
    ? timeChart("Channel", answer, build)
    : emptyChart(answer, "Not heard in this span.");
  return h("figure", caption("Channel", "%", keys), chart);
}

function gatewayFacts({ schedule, channel, heard_s, started_s, ...gateway }) {
  const every = schedule?.feedback_every;
  const scheduled = schedule && [
    ["Total rate x", format.number(schedule.x, 3)],
    ["Water level β", format.number(schedule.beta, 3)],
    ["Blind share ε", format.number(schedule.eps, 3)],
    ["Exchange T", format.duration(schedule.exchange_us / 1e6)],
    ["Answers", every === 1 ? "any uplink" : `1 in ${every}`],
    ["Schedule number", String(schedule.epoch)],
    ["In force", format.duration(Math.max(state.status.time_s - schedule.time_s, 0))],
  ];
  return facts([
    ["Nodes heard", format.count(gateway.nodes)],
    ["Time on air", format.percent(channel?.load)],
    ["Frames damaged", format.percent(channel?.collision_share)],
    ["Running for", format.duration(heard_s && heard_s - started_s)],
    ["Restarts", format.count(gateway.restarts)],
    ...(scheduled ?? []),
  ]);
}

function gatewayView(gateway) {
  const { name, frequency_hz, spreading_factor, wifi, waiting_events } = gateway;
  const radio = `${format.number(frequency_hz / 1e6)} MHz · SF${spreading_factor} · ${wifi ? "Wi-Fi" : "USB"}`;
  return h(
    "section.card.gateway",
    h(`h2.title.state.${STATE_CLASSES[gateway.state]}`, name, h("small", radio)),
    h(
      "div.notes",
      waiting_events > 0 &&
        h("p.note", `Catching up: ${format.plural(waiting_events, "event")} still to come.`),
    ),
    channelFigure(state.answers[`gateway-${gateway.id}`]),
    gatewayFacts(gateway),
  );
}

function switchNote(change) {
  if (!change || !(change.waiting.length || change.unable.length)) return null;
  const { policy, timer, followed, waiting, unable } = change;
  const all = followed.length + waiting.length + unable.length;
  const rest = unable.length ? `; ${format.count(unable.length)} cannot` : "";
  const done = `${format.count(followed.length)} of ${format.count(all)} have followed`;
  return h("p.note", `Switching to ${policy}, ${timer}: ${done}${rest}.`);
}

function journalView(journal, expanded) {
  const items = (expanded ? journal : journal.slice(0, NOTES_SHOWN)).map((note) =>
    h(
      "li",
      { class: (note.kind === "alarm" || note.kind === "gap") && "trouble" },
      h("time", format.moment(note.time_s)),
      h("span", note.node !== null && h("strong", note.node), note.message),
    ),
  );
  return h(
    "section.card.journal",
    h("h2", "Journal"),
    items.length ? h("ol", items) : h("p.empty", "Nothing has happened yet."),
    more("journal", journal.length - NOTES_SHOWN, expanded),
  );
}

export function draw() {
  const { network, gateways, journal, switch: change } = state.status;
  return [
    h(
      "div.toolbar.top",
      rangeView(state),
      h("span.glance", `${network.region} · policy ${network.policy} · timer ${network.timer}`),
    ),
    h("div.notes", switchNote(change)),
    h("div.stack", gateways.map(gatewayView)),
    journalView(journal, state.expanded.journal),
  ];
}
