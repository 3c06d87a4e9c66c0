// What stands around every view: the network's name, the tabs and the alarms.

import { h, more } from "./dom.js";
import * as format from "./format.js";
import { nodeLink, state, viewLink } from "./state.js";

const ALARMS_SHOWN = 3;

export function nameView() {
  const { network } = state.status;
  return [h("h1", network.name), network.virtual && h("span.badge", "Simulated")];
}

export function tabsView(views) {
  const current = (view) => view === state.view && !state.node && "page";
  return views.map((view) =>
    h("a", { href: viewLink(view), "aria-current": current(view) }, format.capitalised(view)),
  );
}

export function linkView() {
  const { status, fault } = state;
  if (!status && !fault) return null;
  if (fault) return h("span.state.silent", "Offline");
  const count = (wanted) => status.alarms.filter(({ kind }) => kind === wanted).length;
  const deaf = count("gateway") >= status.gateways.length;
  const trouble = count("collector") ? "Stopped" : deaf && "No gateway";
  const calm =
    status.collector?.running === false ? ["span.state", "Ended"] : ["span.state.ok", "Live"];
  return [
    trouble ? h("span.state.silent", trouble) : h(...calm),
    h("time", format.moment(status.time_s)),
  ];
}

export function alarmsView() {
  const { status, fault, notice, expanded } = state;
  const own = [fault, notice].filter(Boolean).map((message) => ({ node: null, message }));
  const rank = ({ node, kind }) => (node === null ? 0 : kind === "value" ? 1 : 2);
  const alarms = [...own, ...(status && !fault ? status.alarms : [])];
  if (!alarms.length) return null;
  alarms.sort((one, other) => rank(one) - rank(other));
  const items = (expanded.alarms ? alarms : alarms.slice(0, ALARMS_SHOWN)).map((alarm) =>
    h(
      "li",
      alarm.node !== null && h("a.link", { href: nodeLink(alarm.address) }, alarm.node),
      h("span", alarm.message),
    ),
  );
  return h(
    "div.alarms",
    h("ul", items),
    more("alarms", alarms.length - ALARMS_SHOWN, expanded.alarms),
  );
}
