// Which nodes a view lists. It draws one page at a time, so a thousand cost no more than twenty.

import { h, segments } from "./dom.js";
import * as format from "./format.js";
import { isActive } from "./health.js";
import { state } from "./state.js";

const FEWEST_TO_SEARCH = 7;
const FILTERS = {
  all: ["All", () => true],
  alarm: ["Alarm", (node) => node.alarms.length > 0],
  waiting: ["Not heard", (node) => node.state === "waiting"],
  retired: ["Retired", (node) => !isActive(node)],
};

const compareNames = new Intl.Collator(undefined, { numeric: true }).compare;
export const byName = (one, other) => compareNames(one.name, other.name);

export function listedNodes() {
  const words = state.search.trim().toLowerCase();
  const names = (node) => [node.name, ...node.values.map(format.fieldName)];
  const isFound = (node) => names(node).some((name) => name.toLowerCase().includes(words));
  return state.status.nodes.filter(FILTERS[state.filter][1]).filter(isFound).sort(byName);
}

export function finderView() {
  const { nodes } = state.status;
  const choices = Object.entries(FILTERS)
    .map(([key, [label, matches]]) => [key, label, nodes.filter(matches).length])
    .filter(([key, , found]) => found || key === state.filter)
    .map(([key, label, found]) => [key, `${label} ${format.count(found)}`]);
  const label = "Find a node or field";
  return [
    h("div.segments", choices.length > 1 && segments("filter", choices, state.filter)),
    nodes.length >= FEWEST_TO_SEARCH &&
      h("input", { type: "search", value: state.search, placeholder: label, "aria-label": label }),
  ];
}

/** The chosen page of these, and the buttons for the others. */
export function paged(listed, size) {
  const page = Math.max(Math.min(state.page, Math.ceil(listed.length / size) - 1), 0);
  const [first, last] = [page * size, Math.min((page + 1) * size, listed.length)];
  const pager = h(
    "div.pager",
    h("span", `${format.count(first + 1)}–${format.count(last)} of ${format.count(listed.length)}`),
    h("button.plain", { "data-page": page - 1, disabled: page === 0 && "" }, "Previous"),
    h("button.plain", { "data-page": page + 1, disabled: last === listed.length && "" }, "Next"),
  );
  return [listed.slice(first, last), listed.length > size && pager];
}
