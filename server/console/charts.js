// Line and bar charts, on Chart.js.

import { colour, el } from "./dom.js";

/** @type {any} */
const { Chart } = /** @type {any} */ (window);

const DAY = 86400000;

/** @typedef {Record<string, any>} Row */
/** @typedef {{x: number, y: number | null}[]} Points */

/** @param {Row} row */
export function timeOf(row) {
  if (typeof row.t === "string") {
    return Date.parse(row.t);
  }
  return typeof row.t === "number" ? row.t : row.step;
}

/**
 * @param {Row[]} rows
 * @param {(row: Row) => number | null} value
 * @returns {Points}
 */
export function points(rows, value) {
  return rows.map((row) => ({ x: timeOf(row), y: value(row) }));
}

/**
 * @param {string} label
 * @param {Points} data
 * @param {object} style
 */
export function line(label, data, style = {}) {
  const ink = colour("accent");
  return { label, data, borderColor: ink, backgroundColor: ink, borderWidth: 2, ...style };
}

/**
 * @param {string} label
 * @param {Points} data
 * @param {string} ink
 * @param {number} pointRadius
 */
export function dots(label, data, ink = colour("quiet"), pointRadius = 1.8) {
  return { label, data, showLine: false, pointRadius, backgroundColor: ink, borderWidth: 0 };
}

/**
 * Two datasets, shaded between.
 * @param {string} label
 * @param {Points} lower
 * @param {Points} upper
 */
export function band(label, lower, upper) {
  const style = { borderWidth: 0, backgroundColor: `${colour("accent")}30`, order: 1 };
  return [
    { label: "", data: lower, ...style },
    { label, data: upper, fill: "-1", ...style },
  ];
}

/**
 * @param {number} time
 * @param {number} range  of the axis, which decides how much of a date is worth showing
 */
function dateLabel(time, range) {
  const text = new Date(time).toISOString().replace("T", " ");
  if (range > 10 * DAY) {
    return text.slice(0, range > 1000 * DAY ? 7 : 10);
  }
  return range > DAY ? text.slice(5, 16) : text.slice(11, 19);
}

/**
 * @param {{data: Points}[]} datasets
 * @param {boolean} dated
 */
function timeAxis(datasets, dated) {
  const xs = datasets.flatMap((set) => set.data.map((point) => point.x));
  /** @type {(this: any, value: number) => string} */
  const callback = function (value) {
    return dated ? dateLabel(value, this.max - this.min) : String(Number(value.toPrecision(12)));
  };
  const ticks = { callback, maxRotation: 0, autoSkipPadding: 24, includeBounds: false };
  return { type: "linear", min: Math.min(...xs), max: Math.max(...xs), ticks };
}

/**
 * A chart that lasts until `signal` aborts.
 * @param {string} description
 * @param {AbortSignal} signal
 * @param {{short?: boolean, xTitle?: string}} look
 */
export function chart(description, signal, look = {}) {
  const canvas = el("canvas", { role: "img", "aria-label": description });
  Chart.defaults.color = colour("quiet");
  Chart.defaults.borderColor = colour("line");
  /** @type {(item: any) => boolean} */
  const named = (item) => Boolean(item.text || (item.dataset && item.dataset.label));
  const legend = { labels: { filter: named, boxWidth: 12 } };
  const drawn = new Chart(canvas, {
    type: "line",
    options: {
      animation: false,
      maintainAspectRatio: false,
      elements: { point: { radius: 0 } },
      interaction: { mode: "nearest", intersect: false },
      plugins: { legend, tooltip: { filter: named, callbacks: {} } },
    },
  });
  signal.addEventListener("abort", () => drawn.destroy());
  return {
    element: el("div", { className: look.short ? "chart short" : "chart" }, canvas),
    /** @type {(datasets: {data: Points}[], dated?: boolean) => void} */
    show(datasets, dated = false) {
      const title = { display: Boolean(look.xTitle), text: look.xTitle };
      /** @type {(items: any[]) => string[]} */
      const when = (items) =>
        items.slice(0, 1).map(({ raw }) => (dated ? new Date(raw.x).toISOString() : `${raw.x}`));
      drawn.options.plugins.tooltip.callbacks.title = when;
      drawn.options.scales.x = { ...timeAxis(datasets, dated), title };
      drawn.data.datasets = datasets;
      drawn.update();
    },
  };
}
