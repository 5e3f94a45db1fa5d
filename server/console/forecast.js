// A series model: its history, anomalies and fan.

import { curl, download, get } from "./api.js";
import { band, chart, dots, line, points } from "./charts.js";
import { alarm, button, colour, el, fill, picker, row } from "./dom.js";

const MOST_POINTS = 5000;

/** @typedef {import("./charts.js").Row} Row */

/**
 * @param {Row[]} past
 * @param {Row[]} future
 */
function datasets(past, future) {
  const observed = (/** @type {Row} */ each) => each.observed;
  const last = past.length > 0 ? past[past.length - 1].step : 0;
  const ahead = future.map((each) => ({ ...each, step: last + each.step }));
  const column = (/** @type {string} */ name) => points(ahead, (each) => each[name]);
  const anomalies = points(past.filter((each) => each.anomaly), observed);
  const ink = { borderColor: colour("text"), backgroundColor: colour("text"), borderWidth: 1.2 };
  return [
    ...(anomalies.length > 0 ? [dots("anomaly", anomalies, colour("alarm"), 4)] : []),
    line("observed", points(past, observed), ink),
    line("forecast", column("value")),
    ...band("80% and 95% bands", column("lower_80"), column("upper_80")),
    ...band("", column("lower_95"), column("upper_95")),
  ];
}

/**
 * @param {string} path
 * @param {string} name
 * @param {AbortSignal} signal
 */
export async function forecastView(path, name, signal) {
  /** @type {Row[]} */
  const past = (await get(`${path}/history?max_points=${MOST_POINTS}`, signal)).rows;
  /** @type {Row[]} */
  let future = [];
  const plot = chart(`History and forecast of ${name}`, signal);
  const series = picker("Series", [...new Set(past.map((each) => each.series))], draw);
  const horizon = el("input", { type: "number", min: 1, max: 9999, value: 24, onchange: load });
  const query = () => `${path}/forecast?horizon=${horizon.value}`;
  const failure = el("div");
  const commands = el("div");

  function draw() {
    const chosen = (/** @type {Row} */ each) => each.series === series.select.value;
    const dated = past.some((each) => typeof each.t === "string");
    plot.show(datasets(past.filter(chosen), future.filter(chosen)), dated);
  }

  async function load() {
    fill(failure);
    fill(commands, curl(query()), curl(`${path}/history`));
    const answer = await get(query(), signal).catch((error) => fill(failure, alarm(error.message)));
    future = answer ? answer.rows : [];
    if (!signal.aborted) {
      draw();
    }
  }

  await load();
  const save = button("Download CSV", () => download(`${query()}&format=csv`, `${name}.csv`));
  const controls = row(series.label, el("label", {}, "Horizon ", horizon), save);
  return [controls, failure, plot.element, commands];
}
