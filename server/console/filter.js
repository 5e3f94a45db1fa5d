// A filter: its readings, estimate and band, moving as observations arrive.

import { curl, download, follow, get } from "./api.js";
import { band, chart, dots, line, points } from "./charts.js";
import { button, colour, el, fill, jsonDetails, note, picker, row } from "./dom.js";

const STEPS_SHOWN = 300;
const MOST_CHOICES = 500;
const REST_MILLISECONDS = 200;
const Z_95 = 1.959964;

/**
 * @param {Record<string, any>[]} rows
 * @param {string} state
 * @param {string} measurement
 */
function datasets(rows, state, measurement) {
  const edge = (/** @type {number} */ z) =>
    points(rows, (each) => each[state] + z * each[`${state}_std`]);
  const readings = (/** @type {boolean} */ rejected) =>
    points(
      rows.filter((each) => each.rejected === rejected),
      (each) => each[`observed_${measurement}`]
    ).filter((point) => typeof point.y === "number");
  const sets = [
    line(state, edge(0)),
    dots(`readings of ${measurement}`, readings(false)),
    dots("rejected", readings(true), colour("alarm"), 3.5),
  ];
  return [...sets.filter((set) => set.data.length > 0), ...band("95% band", edge(-Z_95), edge(Z_95))];
}

/**
 * @param {HTMLElement} view
 * @param {string} name
 * @param {AbortSignal} signal
 */
export async function showFilter(view, name, signal) {
  const path = `v1/filters/${encodeURIComponent(name)}`;
  const filter = await get(path, signal);
  /** @type {Record<string, any>[]} */
  let rows = [];
  const plot = chart(`Readings and estimate of ${name}`, signal);
  const reading = picker("Readings", [...filter.measurements.slice(0, MOST_CHOICES), "none"], draw);
  const state = picker("State", filter.states.slice(0, MOST_CHOICES), () => {
    const { select } = reading;
    select.selectedIndex = Math.min(state.select.selectedIndex, select.length - 1);
    draw();
  });
  const status = el("span", { className: "quiet", id: "step" });
  const example = JSON.stringify({ z: filter.measurements.slice(0, 8).map(() => 0) });
  const empty = note("No observations yet. Post one with the last line below.");

  function draw() {
    empty.hidden = rows.length > 0;
    plot.element.hidden = rows.length === 0;
    const dated = rows.some((each) => typeof each.t === "string");
    plot.show(datasets(rows, state.select.value, reading.select.value), dated);
  }

  /** @param {{step: number}} estimate */
  async function catchUp({ step }) {
    const last = rows.length > 0 ? rows[rows.length - 1].step : 0;
    if (step > last) {
      const after = Math.max(last, step - STEPS_SHOWN);
      const page = await get(`${path}/history?after=${after}&limit=${STEPS_SHOWN}`, signal);
      rows = [...rows, ...page.rows].slice(-STEPS_SHOWN);
    }
    fill(status, `step ${step}, live`);
    draw();
    await new Promise((resolve) => setTimeout(resolve, REST_MILLISECONDS));
  }

  const history = `${path}/history?format=csv&limit=${filter.estimate.step + 100000}`;
  fill(
    view,
    el("h1", {}, name, el("small", {}, `${filter.kind} filter`)),
    row(state.label, reading.label, button("Download CSV", () => download(history, `${name}.csv`)), status),
    empty,
    plot.element,
    jsonDetails("Definition", filter.definition),
    curl(`${path}/history?max_points=${STEPS_SHOWN}`),
    curl(`${path}/events`, "-N"),
    curl(`${path}/observations`, "-d", example)
  );
  await catchUp(filter.estimate);
  await follow(`${path}/events?after=${filter.estimate.step}`, signal, catchUp);
  throw new Error("The filter was replaced or deleted, or the daemon stopped. Reload to look again.");
}
