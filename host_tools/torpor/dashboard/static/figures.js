// Charts of readings, each with a table that is also its legend.
// A line has a `node`, a `field`, its `series` if the span holds one, a `label` and a `hue`.

import { colour } from "./chart.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { leastExtent, meanOf, runsOf, spellsOf, sum } from "./series.js";

const FEW_STRETCHES = 40; // then each gets a dot
const LENGTHS_S = {
  hour: 3600,
  day: format.DAY_S,
  week: 7 * format.DAY_S,
  month: 30 * format.DAY_S,
};
export const SPELL_OPACITY = { open: 1, both: 0.55, closed: 0.12 };
const SPELL_WORDS = { open: "open", closed: "closed", both: "open part of the time" };

const valueText = (field, value) => format.fieldValue({ ...field, value });

export function lineStyle(label, hue) {
  const solid = colour(hue);
  const shape = {
    borderWidth: 1.75,
    borderJoinStyle: "round",
    pointRadius: 0,
    pointHoverRadius: 4,
  };
  return { label, key: solid, borderColor: solid, pointBackgroundColor: solid, ...shape };
}

export function bandDatasets({ series, label, hue }, alone) {
  const { time_s, from_s, to_s, readings, least, mean, greatest } = series;
  const runs = runsOf(series);
  const points = (values, more = () => null) =>
    runs.flatMap((run) => [
      ...run.map((at) => ({ x: time_s[at] * 1000, y: values[at], ...more(at) })),
      { x: time_s[run.at(-1)] * 1000 + 1, y: null },
    ]);
  const readout = (at) => {
    const spread = `  (${valueText(series, least[at])} to ${valueText(series, greatest[at])})`;
    return {
      when: readings[at] > 1 ? format.period(from_s[at], to_s[at]) : format.moment(time_s[at]),
      text: valueText(series, mean[at]) + (least[at] < greatest[at] ? spread : ""),
    };
  };
  const radii = runs.flatMap((run) =>
    [...run, null].map(() => (run.length === 1 || mean.length < FEW_STRETCHES ? 2 : 0)),
  );
  const edge = {
    borderColor: colour(hue, 0.6),
    borderWidth: 0.8,
    borderJoinStyle: "round",
    pointRadius: 0,
    order: 1,
  };
  const band = [
    { ...edge, data: points(least) },
    {
      ...edge,
      data: points(greatest),
      fill: "-1",
      backgroundColor: colour(hue, alone ? 0.2 : 0.12),
    },
  ];
  const line = { ...lineStyle(label, hue), data: points(mean, readout), pointRadius: radii };
  return [line, ...(least.some((value, at) => value < greatest[at]) ? band : [])];
}

function limitsOf(lines) {
  const limits = lines.flatMap(({ field }) =>
    ["below", "above"]
      .map((side) => [side, field[`alarm_${side}`] ?? null])
      .filter(([, value]) => value !== null)
      .map(([side, value]) => [`alarm ${side} ${format.withUnit(value, field.unit)}`, value]),
  );
  return [...new Map(limits)].map(([text, value]) => ({ text, value }));
}

function measurementChart(lines) {
  const datasets = lines.flatMap((line) => bandDatasets(line, lines.length === 1));
  const [limits, values] = [
    limitsOf(lines),
    lines.flatMap(({ series }) => [...series.least, ...series.greatest]),
  ];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // A far limit would flatten the readings.
  const near = limits
    .map(({ value }) => value)
    .filter((value) => 2 * low - high <= value && value <= 2 * high - low);
  const margin = Math.max(leastExtent(lines[0].series) - (high - low), 0) / 2;
  const y = {
    suggestedMin: Math.min(low >= 0 ? Math.max(low - margin, 0) : low - margin, ...near),
    suggestedMax: Math.max(high + margin, ...near),
  };
  return { datasets, limits, y };
}

function counterChart(lines, { amounts_by, start_s }) {
  const half_s = LENGTHS_S[amounts_by] / 2;
  const datasets = lines.map(({ series, label, hue }) => ({
    label,
    key: colour(hue),
    backgroundColor: colour(hue, 0.85),
    borderRadius: 2,
    minBarLength: 2, // so that nothing counted differs from nothing known
    categoryPercentage: 0.9,
    maxBarThickness: 80,
    data: series.amount.map((amount, at) => {
      const [from_s, to_s] = [series.from_s[at], series.to_s[at]];
      const x =
        1000 * (from_s === start_s && series.amount.length > 1 ? to_s - half_s : from_s + half_s);
      return { x, y: amount, when: format.period(from_s, to_s), text: valueText(series, amount) };
    }),
  }));
  return { type: "bar", datasets, y: { beginAtZero: true } };
}

function contactChart(lines, answer) {
  const datasets = lines.map(({ series, label, hue }, lane) => {
    const spells = spellsOf(series, answer);
    const bar = ({ state, from_s, to_s }) => {
      return {
        x: [from_s * 1000, to_s * 1000],
        y: `${lane}`,
        when: format.period(from_s, to_s),
        text: SPELL_WORDS[state],
      };
    };
    const backgroundColor = spells.map(({ state }) => colour(hue, SPELL_OPACITY[state]));
    return {
      label,
      key: colour(hue),
      data: spells.map(bar),
      backgroundColor,
      grouped: false,
      maxBarThickness: 44,
    };
  });
  const y = {
    type: "category",
    labels: Object.keys(lines),
    ticks: { display: false },
    grid: { display: false },
  };
  return { type: "bar", indexAxis: "y", datasets, y };
}

function extremeCell(field, extreme) {
  return extreme
    ? [valueText(field, extreme.value), h("small", format.minute(extreme.time_s))]
    : format.UNKNOWN;
}

function mostCell({ amount, from_s, ...field }, { amounts_by }) {
  const most = Math.max(...amount);
  const when = (amounts_by === "hour" ? format.minute : format.day)(from_s[amount.indexOf(most)]);
  return most > 0 ? [valueText(field, most), h("small", when)] : format.UNKNOWN;
}

function lastOpenCell(series, answer) {
  const spell = spellsOf(series, answer).findLast(({ state }) => state !== "closed");
  return spell ? `about ${format.minute(spell.to_s)}` : "not in this span";
}

// For each role: its chart, what the chart shows, and the table's columns after the newest value.
const ROLES = {
  measurement: {
    build: measurementChart,
    remark: ({ step_s }, lines) =>
      lines.some(({ series }) => series.readings.some((count) => count > 1)) &&
      `mean, least and greatest of each ${format.step(step_s)}`,
    columns: {
      Least: (series) => extremeCell(series, series.lowest),
      Mean: (series) => (series.lowest ? valueText(series, meanOf(series)) : format.UNKNOWN),
      Greatest: (series) => extremeCell(series, series.highest),
    },
  },
  counter: {
    build: counterChart,
    remark: ({ amounts_by }) => `by ${amounts_by}`,
    columns: { "In this span": (series) => valueText(series, sum(series.amount)), Most: mostCell },
  },
  contact: {
    build: contactChart,
    remark: () => "dark: open; pale: closed",
    columns: { "Last open": lastOpenCell },
  },
};

function legend(lines, { columns }, answer) {
  const row = ({ field, series, label, hue, href, remove }) =>
    h(
      "tr",
      h(
        "th",
        h(`${href ? "a" : "span"}.key.${hue}`, { href }, label),
        series?.failed > 0 && h("small.trouble", `${format.count(series.failed)} failed`),
      ),
      h(
        "td",
        h(
          "strong",
          { class: field.alarm && "trouble" },
          "value" in field ? format.fieldValue(field) : format.UNKNOWN,
        ),
      ),
      Object.values(columns).map((cell) => h("td", series ? cell(series, answer) : format.UNKNOWN)),
      h("td.remove", remove && h("button", { ...remove, "aria-label": `Remove ${label}` }, "×")),
    );
  const titles = [
    "",
    lines[0].field.role === "counter" ? "Total" : "Newest",
    ...Object.keys(columns),
  ];
  return h(
    "table.legend",
    h(
      "thead",
      h(
        "tr",
        titles.map((title) => h("th", title)),
        h("th.remove"),
      ),
    ),
    h("tbody", lines.map(row)),
  );
}

/** `build` is called only when `answer` or `more` has changed. */
export function timeChart(title, answer, build, more = {}) {
  const { start_s, end_s, path, asked_ms } = answer;
  const spec = {
    start_s,
    end_s,
    build,
    ...more,
    version: JSON.stringify([title, path, asked_ms, more]),
  };
  return Object.assign(h("time-chart", { role: "img", "aria-label": title }), { spec });
}

export function caption(title, unit, remark) {
  return h(
    "figcaption",
    h("h2", title, unit && h("span.unit", ` ${unit}`)),
    h("span.remark", remark),
  );
}

export function emptyChart(answer, text = "No readings in this span.") {
  if (typeof answer?.summarised !== "number") return h("p.empty", answer ? text : "Loading…");
  const progress = h("progress", { value: answer.summarised });
  return h("p.empty", "Summarising the stored readings. This is done once.", progress);
}

/** Of lines that have one role and one unit. */
export function readingsFigure(title, lines, answer) {
  const { unit, role: name } = lines[0].field;
  const [role, drawn] = [ROLES[name], lines.filter(({ series }) => series?.readings.length)];
  const failed = lines.some(({ series }) => series?.failed)
    ? "Every reading here failed."
    : undefined;
  const labels = drawn.map(({ label, hue }) => label + hue);
  return h(
    `figure.${name}`,
    caption(title, unit, drawn.length > 0 && role.remark(answer, drawn)),
    drawn.length
      ? timeChart(title, answer, () => role.build(drawn, answer), { labels })
      : emptyChart(answer, failed),
    legend(lines, role, answer),
  );
}
