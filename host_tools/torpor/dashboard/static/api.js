// Questions to the server.

import { state } from "./state.js";

const ANSWER_WAIT_MS = 60000;
const ZONE = {
  zone: Intl.DateTimeFormat().resolvedOptions().timeZone,
  offset_min: -new Date().getTimezoneOffset(),
};

export class Refusal extends Error {}

/** A list gives its key once for each member. */
export function question(route, keys = {}) {
  const pairs = Object.entries(keys).flatMap(([key, value]) =>
    [value].flat().map((each) => [key, each]),
  );
  return `api/${route}?${new URLSearchParams(pairs)}`;
}

export const spanKeys = ({ range, span_s }) => range ?? { span_s };

export function seriesQuestion(addresses, keys) {
  const address = [...new Set(addresses)];
  return (
    address.length > 0 && question("series", { address, ...spanKeys(state), ...ZONE, ...keys })
  );
}

async function respond(path, signal) {
  const headers = state.token ? { Authorization: `Bearer ${state.token}` } : {};
  const response = await fetch(path, { headers, signal });
  if (!response.ok) throw new Refusal(`The server says: ${(await response.json()).error}.`);
  return response;
}

export const ask = async (path) =>
  (await respond(path, AbortSignal.timeout(ANSWER_WAIT_MS))).json();

/** Every reading of these nodes and fields, as CSV for a spreadsheet in the reader's language. */
export async function download({ node = [], field = [], start_s, end_s }) {
  const comma = (0.5).toLocaleString().includes(",") && { decimal_comma: 1 };
  const keys = { node, field, from_s: start_s, to_s: end_s, ...ZONE, ...comma };
  const file = await (await respond(question("readings.csv", keys))).blob();
  const day = new Date((start_s + 60 * ZONE.offset_min) * 1000).toISOString().slice(0, 10);
  const link = document.createElement("a");
  link.download = `${node.length === 1 ? node[0] : state.status.network.name} ${day}.csv`;
  link.href = URL.createObjectURL(file);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), ANSWER_WAIT_MS);
}
