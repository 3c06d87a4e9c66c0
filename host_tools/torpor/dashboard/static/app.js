// Fetches the network's state, and draws the page from it and from what the reader has chosen.

import { pointer } from "./chart.js";
import { detailView } from "./detail.js";
import { patch } from "./dom.js";
import * as overview from "./overview.js";
import { filtersView, listedNodes, tableView } from "./table.js";

const REFRESH_MS = 1000;
const REFRESH_MS_PER_NODE = 4; // spares a small host when the network is large
const ANSWER_WAIT_MS = 15000;

const address = new URLSearchParams(location.hash.slice(1));
const state = {
  status: null,
  channel: null,
  history: null,
  fault: null,
  chosen: Number(address.get("node")),
  span: "",
  filter: "all",
  search: "",
  sort: "name",
  reversed: false,
  page: 0,
  expanded: { alarms: false, journal: false },
};

const part = (id) => document.getElementById(id);
const chosenNode = () => state.status.nodes.find((node) => node.address === state.chosen);

function innerWidth(element) {
  return Math.max(element.clientWidth - 2 * parseFloat(getComputedStyle(element).paddingLeft), 0);
}

function draw() {
  const { status } = state;
  patch(part("link"), overview.linkView(state));
  patch(part("alarms"), overview.alarmsView(state));
  if (!status) return;
  const alarms = status.alarms.length;
  document.title = `${alarms ? `(${alarms}) ` : ""}${status.network.name} · Torpor`;
  document.querySelector("main").hidden = false;
  patch(part("network"), overview.networkView(status));
  patch(part("tiles"), overview.tilesView(status));
  patch(part("filters"), filtersView(status.nodes, state.filter));
  patch(part("table"), tableView(status.nodes, state));
  patch(part("schedule"), overview.scheduleView(status));
  patch(part("journal"), overview.journalView(status, state.expanded));
  drawCharts();
}

function drawCharts() {
  const [channel, detail, node] = [part("channel"), part("detail"), chosenNode()];
  patch(channel, overview.channelView(state.channel, innerWidth(channel)));
  patch(detail, node && detailView(node, state.history, state.span, innerWidth(detail)));
}

async function get(path) {
  const token = address.get("token");
  const response = await fetch(`api/${path}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(ANSWER_WAIT_MS),
  });
  const content = await response.json();
  if (!response.ok) throw new RangeError(`The collector says: ${content.error}.`);
  return content;
}

async function fetchHistory() {
  const { chosen, span } = state;
  const history = await get(`history?address=${chosen}${span && `&span_s=${span}`}`);
  if (chosen === state.chosen && span === state.span) state.history = history;
}

async function fetchAll() {
  [state.status, state.channel] = await Promise.all([get("status"), get("channel")]);
  if (!chosenNode()) state.chosen = listedNodes(state.status.nodes, state)[0]?.address;
  if (state.chosen) await fetchHistory();
}

async function refresh(fetching) {
  try {
    await fetching();
    state.fault = null;
  } catch (error) {
    const unreachable = "The collector does not answer. This page keeps trying.";
    state.fault = error instanceof RangeError ? error.message : unreachable;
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

/** On a narrow screen the chosen node covers the page, and the back button closes it. */
function followAddress() {
  const chosen = Number(new URLSearchParams(location.hash.slice(1)).get("node"));
  document.body.classList.toggle("showing-node", chosen > 0);
  if (!state.status) return;
  if (chosen !== state.chosen && state.status.nodes.some((node) => node.address === chosen)) {
    Object.assign(state, { chosen, history: null });
    refresh(fetchHistory);
  }
  draw();
}

const ACTIONS = {
  node(value) {
    address.set("node", value);
    location.hash = address;
  },
  close() {
    address.delete("node");
    history.pushState(null, "", `#${address}`);
    followAddress();
  },
  span(span) {
    state.span = span;
    refresh(fetchHistory);
  },
  sort: (sort) => Object.assign(state, { sort, reversed: sort === state.sort && !state.reversed }),
  filter: (filter) => Object.assign(state, { filter, page: 0 }),
  page: (page) => (state.page = Number(page)),
  expand: (key) => (state.expanded[key] = !state.expanded[key]),
};

document.addEventListener("click", ({ target }) => {
  for (const [key, act] of Object.entries(ACTIONS)) {
    const control = target.closest(`[data-${key}]`);
    if (control) {
      act(control.dataset[key]);
      return draw();
    }
  }
});
document.addEventListener("pointermove", ({ target, clientX }) => {
  const plot = target.closest?.("[data-chart]");
  if (!plot && !pointer.chart) return;
  pointer.chart = plot?.dataset.chart ?? null;
  pointer.x = plot ? clientX - plot.getBoundingClientRect().left : 0;
  drawCharts();
});
part("search").addEventListener("input", ({ target }) => {
  Object.assign(state, { search: target.value, page: 0 });
  draw();
});
addEventListener("hashchange", followAddress);
addEventListener("resize", () => state.status && drawCharts());
followAddress();
keepFresh();
