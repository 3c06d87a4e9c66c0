// Keeps the page up to date, and acts on what the reader does.
//
// A view has `questions()` for the server, by name, and `draw()`. With `downloads()` it says what
// each of its download buttons stands for.

import { Refusal, ask, download, question } from "./api.js";
import { patch } from "./dom.js";
import * as frame from "./frame.js";
import * as network from "./network_view.js";
import * as node from "./node_view.js";
import * as nodes from "./nodes_view.js";
import { moved, rangeOf } from "./range.js";
import * as readings from "./readings_view.js";
import { addressWith, nodeAt, readAddress, state } from "./state.js";

const VIEWS = { readings, nodes, network };
const REFRESH_MS = 1000;
const REFRESH_MS_PER_NODE = 4; // spares a small host when the network is large
const CHARTS_REFRESH_MS = 20000;

const part = (id) => document.getElementById(id);
const view = () =>
  nodeAt(state.node) ? node : Object.hasOwn(VIEWS, state.view) ? VIEWS[state.view] : readings;

function draw() {
  const { status } = state;
  patch(part("link"), frame.linkView());
  patch(part("alarms"), frame.alarmsView());
  if (!status) return;
  const alarms = status.alarms.length;
  document.title = `${alarms ? `(${alarms}) ` : ""}${status.network.name} · Torpor`;
  patch(part("network"), frame.nameView());
  patch(part("tabs"), frame.tabsView(Object.keys(VIEWS)));
  patch(document.querySelector("main"), view().draw());
}

/** A chart is asked for again once it would look different. */
function isStale(answer, path) {
  if (answer?.path !== path || typeof answer.summarised === "number") return true;
  const { time_s, readings: count } = state.status;
  const hasMoved = !state.range && time_s - answer.asked_s > (answer.end_s - answer.start_s) / 500;
  return hasMoved || (count !== answer.count && Date.now() - answer.asked_ms > CHARTS_REFRESH_MS);
}

async function fetchCharts() {
  const { time_s: asked_s, readings: count } = state.status;
  const fetchOne = async ([name, path]) => {
    if (!path) return delete state.answers[name];
    if (!isStale(state.answers[name], path)) return;
    const answer = await ask(path);
    if (view().questions()[name] !== path) return;
    state.answers[name] = { ...answer, path, asked_s, count, asked_ms: Date.now() };
  };
  await Promise.all(Object.entries(view().questions()).map(fetchOne));
}

async function fetchAll() {
  state.status = await ask(question("status"));
  await fetchCharts();
}

const explained = (error) =>
  error instanceof Refusal ? error.message : "Torpor does not answer. This page keeps trying.";

async function refresh(fetching) {
  try {
    await fetching();
    state.fault = null;
  } catch (error) {
    state.fault = explained(error);
  }
  draw();
}

async function keepFresh() {
  try {
    if (!document.hidden || !state.status) await refresh(fetchAll);
  } finally {
    setTimeout(keepFresh, REFRESH_MS + REFRESH_MS_PER_NODE * (state.status?.nodes.length ?? 0));
  }
}

function change(choices = {}) {
  Object.assign(state, { notice: null }, choices);
  draw();
  if (state.status) refresh(fetchCharts);
}

function followAddress() {
  const place = () => `${state.view} ${state.node}`;
  const before = place();
  readAddress();
  if (place() === before) return change();
  change({ answers: {}, page: 0 });
  scrollTo(0, 0);
}

function go(changes) {
  history.pushState(null, "", addressWith(changes));
  followAddress();
}

const showRange = (range) => range && go({ from: range.from_s, to: range.to_s });
const toggled = (list, member) =>
  list.includes(member) ? list.filter((each) => each !== member) : [...list, member];

const ACTIONS = {
  span: (span) => go({ span, from: null, to: null }),
  move: (move) => showRange(moved(state, move)),
  chart: (chart) => go({ chart }),
  toggle: (id) => go({ chart: toggled(readings.chartedIds(), id).join() }),
  overlay: (other) => go({ with: toggled(state.overlaid, Number(other)).join() || null }),
  node: (address) => go({ node: address, with: null }),
  sort: (sort) => change({ sort, reversed: sort === state.sort && !state.reversed }),
  filter: (filter) => change({ filter, page: 0 }),
  page: (page) => change({ page: Number(page) }),
  expand: (key) => change({ expanded: { ...state.expanded, [key]: !state.expanded[key] } }),
  async download(name) {
    change({ downloading: name });
    const notice = await download(view().downloads()[name]).then(() => null, explained);
    change({ downloading: false, notice });
  },
};

document.addEventListener("click", ({ target }) => {
  if (target.closest("a")) return;
  const key = Object.keys(ACTIONS).find((each) => target.closest(`[data-${each}]`));
  if (key) ACTIONS[key](target.closest(`[data-${key}]`).dataset[key]);
});
document.addEventListener("change", ({ target }) => {
  if (target.nodeName === "SELECT") {
    const { name, value } = target;
    target.value = "";
    ACTIONS[name](value);
  } else if (target.type === "datetime-local") {
    const ends = [...target.parentNode.children].map((end) => new Date(end.value) / 1000);
    if (ends[0] < ends[1]) showRange(rangeOf(...ends));
  }
});
document.addEventListener("input", ({ target }) => {
  if (target.type === "search") change({ search: target.value, page: 0 });
});
document.addEventListener("zoom", ({ detail }) => showRange(rangeOf(...detail)));
addEventListener("hashchange", followAddress);
readAddress();
keepFresh();
