// The front page: a large chart that any fields can share, and a card for each node.

import { seriesQuestion } from "./api.js";
import { nodeCard } from "./cards.js";
import { downloadButton, h, segments } from "./dom.js";
import { readingsFigure } from "./figures.js";
import * as format from "./format.js";
import { glanceView, isActive } from "./health.js";
import { byName, finderView, listedNodes, paged } from "./listing.js";
import { rangeView } from "./range.js";
import { findSeries, interest } from "./series.js";
import { MOST_SERIES, nodeLink, state } from "./state.js";

const CARDS_A_PAGE = 24;
const CHARTED_AT_FIRST = 5;
const COURSE_STRETCHES = 100;
const QUANTITIES = {
  "°C": "temperature",
  "°F": "temperature",
  hPa: "pressure",
  kg: "weight",
  lx: "light",
};

const idOf = (node, field) => `${node.address}.${field.name}`;

function everyField() {
  const nodes = [...state.status.nodes].sort(byName);
  return nodes.flatMap((node) =>
    node.values.map((field) => ({ node, field, id: idOf(node, field) })),
  );
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item]);
  }
  return [...groups.values()];
}

/** Thermometers go together, whatever their names. A % or a V could be of anything. */
const quantity = (field) =>
  (interest(field) < 0 && QUANTITIES[field.unit]) || format.fieldName(field);

/** The fields that are alike, with the commonest first. */
function kinds() {
  const fields = everyField().filter(({ node }) => isActive(node));
  const groups = groupBy(fields, ({ field }) => `${quantity(field)} ${field.unit} ${field.role}`);
  return groups.sort(
    (one, other) => interest(one[0].field) - interest(other[0].field) || other.length - one.length,
  );
}

function someOf(kind) {
  const alarmsFirst = [...kind].sort((one, other) => !one.field.alarm - !other.field.alarm);
  const chosen = alarmsFirst.slice(0, kind.length > MOST_SERIES ? CHARTED_AT_FIRST : MOST_SERIES);
  return kind.filter((each) => chosen.includes(each));
}

function charted() {
  if (!state.charted) {
    const all = kinds();
    return someOf(all.find((kind) => kind.some(({ field }) => field.alarm)) ?? all[0] ?? []);
  }
  const fields = new Map(everyField().map((each) => [each.id, each]));
  return state.charted.map((id) => fields.get(id)).filter(Boolean);
}

export const chartedIds = () => charted().map(({ id }) => id);
const cards = () => paged(listedNodes(), CARDS_A_PAGE);

export function questions() {
  return {
    chart: seriesQuestion(charted().map(({ node }) => node.address)),
    cards: seriesQuestion(
      cards()[0].map(({ address }) => address),
      { stretches: COURSE_STRETCHES },
    ),
  };
}

export function downloads() {
  const [fields, listed] = [charted(), listedNodes()];
  const distinct = (name) => [...new Set(fields.map(name))];
  const [node, field] = [
    distinct(({ node }) => node.name),
    distinct(({ field }) => field.label || field.name),
  ];
  const all = listed.length === state.status.nodes.length;
  return {
    chart: { ...state.answers.chart, node, field },
    cards: { ...state.answers.cards, node: all ? [] : listed.map(({ name }) => name) },
  };
}

function shownKind(fields) {
  const holdsAll = (kind) => fields.every(({ id }) => kind.some((each) => each.id === id));
  return fields.length ? kinds().find(holdsAll) : undefined;
}

function kindsView(fields) {
  const ids = (kind) =>
    kind &&
    someOf(kind)
      .map(({ id }) => id)
      .join();
  const choices = kinds().map((kind) => [ids(kind), format.capitalised(quantity(kind[0].field))]);
  return h("div.chips", segments("chart", choices, ids(shownKind(fields))));
}

function chartView(fields) {
  const answer = state.answers.chart;
  const isOneField = new Set(fields.map(({ field }) => format.fieldName(field))).size === 1;
  const lines = fields.map(({ node, field, id }, place) => ({
    field,
    label: isOneField ? node.name : `${node.name} · ${format.fieldName(field)}`,
    series: findSeries(answer, node, field),
    hue: `series-${place}`,
    href: nodeLink(node.address),
    remove: { "data-toggle": id },
  }));
  const names = (alike) =>
    new Set(alike.map(({ field }) => (isOneField ? format.fieldName : quantity)(field)));
  const title = (alike) => format.capitalised([...names(alike)].join(", "));
  const figures = groupBy(lines, ({ field }) => `${field.unit} ${field.role}`);
  const others = (shownKind(fields)?.length ?? 0) - fields.length;
  const hint = kinds().length
    ? "Put a field on this chart with its +."
    : "Waiting for the first reading.";
  return h(
    "section.card.shared",
    h(
      "div.toolbar",
      kindsView(fields),
      fields.length > 0 && answer && downloadButton("chart", "Download", state),
    ),
    figures.length
      ? figures.map((alike) => readingsFigure(title(alike), alike, answer))
      : h("p.empty", hint),
    others > 0 &&
      h(
        "p.footnote",
        `${format.count(others)} more like these are below. A field's + puts it on the chart.`,
      ),
  );
}

export function draw() {
  const [fields, [nodes, pager], answer] = [charted(), cards(), state.answers.cards];
  const charting = (node, field) => {
    const place = fields.findIndex(({ id }) => id === idOf(node, field));
    const hasRoom = place >= 0 || fields.length < MOST_SERIES;
    return { hue: place >= 0 && `series-${place}`, toggle: hasRoom && idOf(node, field) };
  };
  return [
    h("div.toolbar.top", rangeView(state), glanceView()),
    chartView(fields),
    h(
      "div.toolbar.top",
      h("h2", "Every field"),
      finderView(),
      answer && downloadButton("cards", "Download all", state),
    ),
    h(
      "section.cards",
      nodes.length
        ? nodes.map((node) => nodeCard(node, answer, charting))
        : h("p.empty", "No node matches."),
    ),
    pager,
  ];
}
