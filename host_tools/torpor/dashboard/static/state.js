// What the server has told, and what the reader has chosen. Choices that make a view are kept in
// the page's address, so that it can be bookmarked and the back button works.

import { DAY_S } from "./format.js";
import { rangeOf } from "./range.js";

export const MOST_SERIES = 8;

export const state = {
  status: null,
  answers: {}, // by the names that the view gave its questions
  fault: null,
  notice: null,
  downloading: false,
  filter: "all",
  search: "",
  sort: "name",
  reversed: false,
  page: 0,
  expanded: { alarms: false, journal: false, range: false },
};

const address = () => new URLSearchParams(location.hash.slice(1));

export function readAddress() {
  const given = address();
  Object.assign(state, {
    token: given.get("token") ?? state.token,
    view: given.get("view") ?? "readings",
    node: Number(given.get("node")),
    overlaid: (given.get("with")?.split(",") ?? []).map(Number).slice(0, MOST_SERIES - 1),
    charted: given.get("chart")?.split(",").slice(0, MOST_SERIES) ?? null,
    span_s: Number(given.get("span")) >= 1 ? Number(given.get("span")) : DAY_S,
    range: rangeOf(Number(given.get("from")), Number(given.get("to"))),
  });
}

/** The present address with these keys changed. A key whose value is null goes. */
export function addressWith(changes) {
  const changed = address();
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) changed.delete(key);
    else changed.set(key, value);
  }
  return `#${changed}`;
}

export const viewLink = (view) => addressWith({ view, node: null, with: null });
export const nodeLink = (node) => addressWith({ node, with: null });
export const nodeAt = (wanted) => state.status.nodes.find((node) => node.address === wanted);
