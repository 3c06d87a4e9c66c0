// One node: a chart for each field, with other nodes' laid over them, then its battery and radio.

import { question, seriesQuestion, spanKeys } from "./api.js";
import { downloadButton, facts, h } from "./dom.js";
import { emptyChart, readingsFigure } from "./figures.js";
import * as format from "./format.js";
import { seriesRemark, stateClass } from "./health.js";
import { byName } from "./listing.js";
import { ageFigure, batteryFigure, signalFigure } from "./node_charts.js";
import { rangeView } from "./range.js";
import { byInterest, findSeries } from "./series.js";
import { MOST_SERIES, nodeAt, state, viewLink } from "./state.js";

const PROGRESS = {
  waiting: "waiting for the gateway",
  queued: "waiting for the node's next answer",
  confirmed: "confirmed",
};

const shownNodes = () => [...new Set([state.node, ...state.overlaid])].map(nodeAt).filter(Boolean);

export function questions() {
  return {
    series: seriesQuestion(
      shownNodes().map(({ address }) => address),
      { link: 1 },
    ),
    history: question("history", { address: state.node, ...spanKeys(state), without_fields: 1 }),
  };
}

export const downloads = () => ({
  node: { ...state.answers.series, node: shownNodes().map(({ name }) => name) },
});

function settingsNote({ override }) {
  if (!override) return null;
  const parts = [
    override.weight && `weight ${format.number(override.weight)}`,
    override.lifetime_s && `lifetime ${format.duration(override.lifetime_s)}`,
    override.retired && "retired",
  ];
  const settings = parts.filter(Boolean).join(", ") || "as flashed";
  return h("p.note", `Changed settings: ${settings} (${PROGRESS[override.progress]}).`);
}

function updateNote({ update }) {
  if (!update) return null;
  const progress =
    update.progress === "fetching" && h("progress", { max: 100, value: update.percent });
  return h("p.note", { class: update.reason && "trouble" }, `Update: ${update.text}`, progress);
}

function seriesNote({ history }) {
  const remark = seriesRemark(history);
  const text = `${history.waiting ? "Catching up. " : ""}Its series is ${format.share(history.share)} complete: ${remark}.`;
  return (
    remark && h("p.note", text, history.waiting > 0 && h("progress", { value: history.share }))
  );
}

function overlayChoice(shown) {
  const rest = state.status.nodes.filter((node) => !shown.includes(node)).sort(byName);
  const options = rest.map((node) => h("option", { value: node.address }, node.name));
  const label = "Compare with";
  return (
    rest.length > 0 &&
    shown.length < MOST_SERIES &&
    h(
      "select",
      { name: "overlay", "aria-label": label },
      h("option", { value: "" }, `${label}…`),
      options,
    )
  );
}

/** Also the fields that a node had in this span and has no more. */
function fieldsOf(node, answer) {
  const stored =
    answer?.series.filter(({ address, role }) => address === node.address && role !== "link") ?? [];
  const former = stored.filter(
    (series) => !node.values.some((field) => findSeries(answer, node, field) === series),
  );
  return byInterest([...node.values, ...former]);
}

function fieldFigures(nodes, answer) {
  const figures = new Map();
  nodes.forEach((node, place) => {
    for (const field of fieldsOf(node, answer)) {
      const key = `${field.name} ${field.unit} ${field.role}`;
      const remove = place > 0 && { "data-overlay": node.address };
      const line = {
        field,
        series: findSeries(answer, node, field),
        label: node.name,
        hue: `series-${place}`,
        remove,
      };
      figures.set(key, [...(figures.get(key) ?? []), line]);
    }
  });
  const figure = (lines) =>
    readingsFigure(format.capitalised(format.fieldName(lines[0].field)), lines, answer);
  const none = emptyChart(answer, nodes[0].heard_s === null ? "Not heard yet." : undefined);
  return (figures.size ? [...figures.values()].map(figure) : [none]).map((each) =>
    h("section.card", each),
  );
}

function nodeFacts(node) {
  const age = (each) => `${format.duration(each.value_s)} ${format.margin(each)}`;
  const away = node.gateway !== node.home_gateway ? ` (home: ${node.home_gateway})` : "";
  const battery = [
    ["Battery", format.withUnit(node.battery_v, "V", 3)],
    ["Drain", format.current(node.drain_a)],
    ["Target end", format.date(format.batteryEnd_s(node, node.target_lifetime_days))],
  ];
  return facts([
    ["Readings", format.count(node.history.stored)],
    ["Complete", format.share(node.history.share)],
    ["Gateway", node.gateway + away],
    ...(node.mains ? [["Supply", "mains"]] : battery),
    ["Mean age", age(node.recent_mean_age)],
    ["Mean peak", age(node.recent_peak_age)],
    ["Predicted peak", format.duration(node.predicted_peak_age_s)],
    ["Mean sleep", format.duration(node.mean_sleep_s)],
    ["Silent after", format.duration(node.silence_limit_s)],
    ["Weight", format.number(node.weight)],
    ["SNR", format.withUnit(node.snr_db, "dB")],
    ["Power", format.withUnit(node.power_dbm, "dBm")],
    ["Unanswered", format.withUnit(node.unanswered_percent, "%")],
    ["Starts, faults", `${format.count(node.cold_starts)}, ${format.count(node.faults)}`],
    ["Policy", node.policy ? `${node.policy}, ${node.timer}` : format.UNKNOWN],
    ["Version", String(node.version ?? format.UNKNOWN)],
    ["Board", node.board ?? format.UNKNOWN],
    ["Address", String(node.address)],
  ]);
}

export function draw() {
  const [nodes, { series, history }] = [shownNodes(), state.answers];
  const [node] = nodes;
  const own = series &&
    history && [
      ageFigure(node, series, history),
      signalFigure(node, series),
      batteryFigure(node, history),
    ];
  return [
    h(
      "div.toolbar.top",
      h("a.link", { href: viewLink(state.view) }, `‹ ${format.capitalised(state.view)}`),
      h(
        `h2.title.state.${stateClass(node)}`,
        node.name,
        node.age_s !== null && h("small", `${format.duration(node.age_s)} ago`),
      ),
      rangeView(state),
      overlayChoice(nodes),
      series && downloadButton("node", "Download", state),
    ),
    h("div.notes", seriesNote(node), settingsNote(node), updateNote(node)),
    h("div.stack", fieldFigures(nodes, series)),
    h(
      "div.small-charts",
      own?.map((figure) => figure && h("section.card", figure)),
    ),
    h("section.card", nodeFacts(node)),
  ];
}
