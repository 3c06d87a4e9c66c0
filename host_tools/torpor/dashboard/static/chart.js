// <time-chart>: a Chart.js chart over time. Dragging across it sends a `zoom` event.
//
// Its `spec` has `start_s`, `end_s` and `build()`, which gives the `type`, `datasets`, `y` scale and
// `limits`. It is built again only when the spec's `version` changes. A point that the pointer can
// read out has `when` and `text`.

import { timeTicks } from "./ticks.js";

const SHORTEST_DRAG_PX = 8;
const READOUT_REACH_PX = 24;
const TICK_SPACING_PX = 76;
const AXIS_WIDTH_PX = 52; // the same in every chart, so that their times line up
const dark = matchMedia("(prefers-color-scheme: dark)");

/** A colour of the style sheet, which gives each with six digits. */
export function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  return (
    hex +
    Math.round(255 * opacity)
      .toString(16)
      .padStart(2, "0")
  );
}

Chart.Interaction.modes.eachSeries = (chart, event) =>
  chart.data.datasets.flatMap(({ data }, datasetIndex) => {
    const meta = chart.getDatasetMeta(datasetIndex);
    const distance = (element) =>
      element.horizontal
        ? element.inXRange(event.x)
          ? 0
          : Infinity
        : Math.abs(element.x - event.x);
    const near = meta.data
      .map((element, index) => ({ element, datasetIndex, index }))
      .filter(({ element, index }) => data[index].text && distance(element) < READOUT_REACH_PX);
    return near.sort((one, other) => distance(one.element) - distance(other.element)).slice(0, 1);
  });

const marks = {
  id: "marks",
  afterDatasetsDraw(
    { ctx, chartArea: { left, right, top, bottom }, scales, canvas },
    _,
    { limits },
  ) {
    ctx.save();
    ctx.strokeStyle = ctx.fillStyle = colour("trouble");
    ctx.setLineDash([5, 4]);
    ctx.textAlign = "right";
    ctx.font = `11px ${Chart.defaults.font.family}`;
    for (const { value, text } of limits) {
      const y = scales.y.getPixelForValue(value);
      if (y < top || y > bottom) continue;
      ctx.stroke(new Path2D(`M${left},${y}H${right}`));
      ctx.fillText(text, right - 4, y < top + 16 ? y + 13 : y - 5);
    }
    const { drag } = canvas.parentNode;
    ctx.fillStyle = colour("ink", 0.1);
    if (drag) ctx.fillRect(drag.from, top, drag.to - drag.from, bottom - top);
    ctx.restore();
  },
};

function timeScale({ start_s, end_s }) {
  return {
    type: "time",
    min: start_s * 1000,
    max: end_s * 1000,
    offset: false,
    grid: { color: colour("rule", 0.6), offset: false, tickLength: 5 },
    border: { color: colour("rule") },
    afterBuildTicks: (scale) =>
      (scale.ticks = timeTicks(start_s, end_s, scale.chart.width / TICK_SPACING_PX)),
    ticks: { callback: (_, index, ticks) => ticks[index].text, autoSkip: false, maxRotation: 0 },
  };
}

function configuration(spec) {
  const { type = "line", datasets, y, limits = [], ...options } = spec.build();
  Chart.defaults.color = colour("muted");
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  const tooltip = {
    position: "nearest",
    backgroundColor: colour("ink", 0.94),
    titleColor: colour("card"),
    bodyColor: colour("card"),
    boxPadding: 4,
    padding: 10,
    callbacks: {
      title: ([first]) => first?.raw.when,
      label: ({ dataset, raw }) => `${dataset.label}: ${raw.text}`,
      labelColor: ({ dataset }) => ({ backgroundColor: dataset.key, borderColor: dataset.key }),
    },
  };
  const valueScale = {
    grid: { color: colour("rule"), tickLength: 0 },
    border: { display: false },
    ticks: { maxTicksLimit: 8, padding: 8 },
    afterFit: (scale) => (scale.width = Math.max(scale.width, AXIS_WIDTH_PX)),
  };
  return {
    type,
    data: { datasets },
    plugins: [marks],
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: { mode: "eachSeries" },
      scales: { x: timeScale(spec), y: { ...valueScale, ...y } },
      plugins: { legend: { display: false }, tooltip, marks: { limits } },
      ...options,
    },
  };
}

class TimeChart extends HTMLElement {
  #chart = null;
  #version = null;
  #redraw = () => this.#draw();
  drag = null;

  connectedCallback() {
    dark.addEventListener("change", this.#redraw);
    this.onpointerdown = ({ offsetX, button, pointerId }) => {
      if (button || this.spec.fixed) return;
      this.drag = { from: offsetX, to: offsetX };
      this.#chart.canvas.setPointerCapture(pointerId);
    };
    this.onpointermove = ({ offsetX }) => {
      if (!this.drag) return;
      this.drag.to = offsetX;
      this.#chart.draw();
    };
    this.onpointerup = this.onpointercancel = (event) => this.#endDrag(event);
    this.#draw();
  }

  disconnectedCallback() {
    dark.removeEventListener("change", this.#redraw);
    this.#chart?.destroy();
    this.#chart = null;
  }

  /** Called by `patch`, in place of a comparison of children. */
  follow({ spec }) {
    this.spec = spec;
    if (spec.version !== this.#version && !this.drag) this.#draw();
  }

  #draw() {
    const wanted = configuration(this.spec);
    this.#version = this.spec.version;
    const kindOf = ({ type, options }) => `${type} ${options.indexAxis ?? "x"}`;
    if (this.#chart && kindOf(this.#chart.config) === kindOf(wanted)) {
      Object.assign(this.#chart, { data: wanted.data, options: wanted.options }).update();
    } else {
      this.#chart?.destroy();
      this.replaceChildren(document.createElement("canvas"));
      this.#chart = new Chart(this.firstChild, wanted);
    }
  }

  #endDrag({ type }) {
    const [drag, { x }] = [this.drag, this.#chart.scales];
    this.drag = null;
    this.#chart.draw();
    if (type !== "pointerup" || !drag || Math.abs(drag.to - drag.from) < SHORTEST_DRAG_PX) return;
    const time_s = (pixel) => x.getValueForPixel(Math.min(Math.max(pixel, x.left), x.right)) / 1000;
    this.dispatchEvent(
      new CustomEvent("zoom", { bubbles: true, detail: [drag.from, drag.to].map(time_s) }),
    );
  }
}

customElements.define("time-chart", TimeChart);
