// What the server's series mean, for large charts and small ones alike.

const OWN_FIELDS = ["chip_temperature", "battery"];
const GAP_SPACINGS = 12; // even a random timer hardly ever waits so many usual gaps

/** What a node is there for comes before what it says of itself. */
export const interest = ({ name }) => OWN_FIELDS.indexOf(name);
export const byInterest = (fields) =>
  [...fields].sort((one, other) => interest(one) - interest(other));

/** Too fine a scale would make a drama of the last digit, or of a battery's warmth. */
export const leastExtent = ({ name, decimals }) =>
  name === "battery" ? 0.1 : 10 * 10 ** -decimals;

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export function findSeries(answer, node, { name, unit, role }) {
  const isIt = (each) =>
    each.address === node.address && each.name === name && each.unit === unit && each.role === role;
  return answer?.series.find(isIt);
}

export function meanOf({ mean, readings }) {
  return readings.length
    ? sum(mean.map((value, at) => value * readings[at])) / sum(readings)
    : null;
}

function longestPause_s({ time_s, readings }) {
  const spacings_s = time_s.slice(1).map((each_s, at) => (each_s - time_s[at]) / readings[at]);
  return (
    GAP_SPACINGS *
    (spacings_s.sort((one, other) => one - other)[spacings_s.length >> 1] ?? Infinity)
  );
}

/** The places of its stretches, in runs. No line is drawn across an outage or a failed sensor. */
export function runsOf(series) {
  const { from_s, to_s, failed_s } = series;
  const [runs, longest_s] = [[], longestPause_s(series)];
  from_s.forEach((start_s, at) => {
    const failed = failed_s.some((time_s) => to_s[at - 1] <= time_s && time_s < start_s);
    if (!at || failed || start_s - to_s[at - 1] > longest_s) runs.push([]);
    runs.at(-1).push(at);
  });
  return runs;
}

/** A contact's spells: `open`, `closed`, or `both` where it changed within a stretch. */
export function spellsOf(series, { start_s, end_s }) {
  const { from_s, to_s, least, greatest, last, before } = series;
  const [spells, longest_s] = [[], longestPause_s(series)];
  const named = (value) => (value ? "open" : "closed");
  const add = (state, since_s, until_s) => {
    const latest = spells.at(-1);
    if (latest?.state === state && latest.to_s === since_s) latest.to_s = until_s;
    else if (since_s < until_s) spells.push({ state, from_s: since_s, to_s: until_s });
  };
  const hold = (value, since_s, until_s) =>
    until_s - since_s <= longest_s && add(named(value), since_s, until_s);
  if (before !== null) hold(before, start_s, from_s[0] ?? end_s);
  from_s.forEach((since_s, at) => {
    add(least[at] === greatest[at] ? named(last[at]) : "both", since_s, to_s[at]);
    hold(last[at], to_s[at], from_s[at + 1] ?? end_s);
  });
  return spells;
}
