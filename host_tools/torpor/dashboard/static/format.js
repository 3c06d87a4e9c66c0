// Numbers and times as text. What is not known shows as a dash.

export const DAY_S = 86400;
export const UNKNOWN = "–";
export const NOT_KNOWN = "not known yet";
const YEAR_S = 365.25 * DAY_S;

const known =
  (format) =>
  (value, ...rest) =>
    value === null || value === undefined ? UNKNOWN : format(value, ...rest);

const digits = (value, count) => String(Number(value.toPrecision(count)));

export const number = known((value, count = 7) => digits(value, count).replace("-", "−"));
export const count = known((value) => value.toLocaleString("en-US"));
export const withUnit = known((value, unit, count) => `${number(value, count)} ${unit}`.trim());
export const percent = known((share) => `${digits(share * 100, share < 0.995 ? 2 : 3)} %`);

/** Rounded down, so that only a whole series is 100 %. */
export const share = known((part) => `${Math.floor(1000 * part + 1e-9) / 10} %`);

/** The unit in which a duration reads best: its length in seconds, and its symbol. */
function durationUnit(seconds) {
  if (seconds >= 2 * YEAR_S) return [YEAR_S, "years"];
  if (seconds >= 2 * DAY_S) return [DAY_S, "days"];
  if (seconds >= 7200) return [3600, "h"];
  if (seconds >= 120) return [60, "min"];
  return seconds >= 1 || !seconds ? [1, "s"] : [1e-3, "ms"];
}

export const duration = known((seconds) => {
  const [unitSeconds, symbol] = durationUnit(seconds);
  const value = seconds / unitSeconds;
  return `${value < 9.95 && symbol !== "ms" ? value.toFixed(1) : Math.round(value)} ${symbol}`;
});

/** A length that is a whole number of some unit, to follow "each". */
export function step(seconds) {
  const units = [
    [DAY_S, "day"],
    [3600, "hour"],
    [60, "minute"],
    [1, "second"],
  ];
  const [unit_s, word] = units.find(([each_s]) => seconds % each_s === 0);
  return seconds === unit_s ? word : plural(seconds / unit_s, word);
}

export const days = known((count) => duration(count * DAY_S));

/** Half an age's 95 % interval, as a share of it. */
export const margin = ({ value_s, margin_s }) =>
  margin_s === null || !value_s ? "" : `±${Math.ceil((100 * margin_s) / value_s)} %`;

export const current = known((amperes) =>
  Math.abs(amperes) >= 1e-3 ? withUnit(amperes * 1e3, "mA", 3) : withUnit(amperes * 1e6, "µA", 3),
);

function timeFormat(options) {
  const format = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return known((time_s) => (Math.abs(time_s) < 2.5e11 ? format.format(time_s * 1000) : "far off"));
}

const HOUR_AND_MINUTE = { hour: "2-digit", minute: "2-digit" };
const DAY_AND_MONTH = { day: "numeric", month: "short" };
export const clock = timeFormat(HOUR_AND_MINUTE);
export const seconds = timeFormat({ ...HOUR_AND_MINUTE, second: "2-digit" });
export const day = timeFormat(DAY_AND_MONTH);
export const month = timeFormat({ month: "short", year: "numeric" });
export const date = timeFormat({ ...DAY_AND_MONTH, year: "numeric" });
export const minute = timeFormat({ ...DAY_AND_MONTH, ...HOUR_AND_MINUTE });
export const moment = timeFormat({ ...DAY_AND_MONTH, ...HOUR_AND_MINUTE, second: "2-digit" });

export function period(from_s, to_s) {
  if (to_s - from_s < 60) return `${moment(from_s)} to ${seconds(to_s)}`;
  return `${minute(from_s)} to ${(day(from_s) === day(to_s) ? clock : minute)(to_s)}`;
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const plural = (amount, word) => `${count(amount)} ${word}${amount === 1 ? "" : "s"}`;
export const fieldName = ({ name, label }) => label || name.replaceAll("_", " ");

export function fieldValue({ value, unit, decimals, role }) {
  if (value === null) return "failed";
  if (role === "contact") return value ? "open" : "closed";
  return `${value
    .toFixed(decimals)
    .replace(/^-([0.]*)$/, "$1")
    .replace("-", "−")} ${unit}`.trim();
}

/** When a battery that lasts `days` ends. */
export function batteryEnd_s(node, days) {
  const unknown = days === null || node.battery_fitted_s === null;
  return unknown ? null : node.battery_fitted_s + days * DAY_S;
}
