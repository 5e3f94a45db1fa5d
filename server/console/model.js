// A model: the progress of its fit, and then the pictures that suit its result.

import { call, curl, download, follow, get } from "./api.js";
import { chart, line } from "./charts.js";
import { alarm, button, el, fill, jsonDetails, note, row } from "./dom.js";
import { forecastView } from "./forecast.js";
import { scatter } from "./scatter.js";

const FORECASTERS = ["arima", "var", "state_space"];
const MOST_CURVES = 30;

/** @param {number[]} values */
function numbered(values) {
  return values.map((y, place) => ({ x: place + 1, y }));
}

/**
 * @param {string} title
 * @param {string} xTitle
 * @param {{data: import("./charts.js").Points}[]} datasets
 * @param {AbortSignal} signal
 */
function figure(title, xTitle, datasets, signal) {
  const plot = chart(title, signal, { short: true, xTitle });
  plot.show(datasets);
  return el("section", {}, el("h2", {}, title), plot.element);
}

/**
 * The plots that a result has the members for.
 * @param {Record<string, any>} result
 * @param {AbortSignal} signal
 */
function figures(result, signal) {
  const made = [];
  if (result.explained_variance_ratio) {
    const shares = line("share of variance", numbered(result.explained_variance_ratio), {
      pointRadius: 4,
    });
    made.push(figure("Scree plot", "component", [shares], signal));
  }
  if (result.radii) {
    /** @type {number[][]} */
    const values = result.singular_values;
    const curves = values[0].slice(0, MOST_CURVES).map((first, k) => {
      const curve = values.map((atRadius, at) => ({ x: result.radii[at], y: atRadius[k] }));
      const style = k < result.dimension ? {} : { borderWidth: 1, borderDash: [3, 3] };
      return line(k ? "" : `the ${result.dimension} of the manifold`, curve, style);
    });
    made.push(figure("Singular values by radius", "radius", curves, signal));
  }
  for (const part of ["trend", "seasonal", "remainder"]) {
    if (Array.isArray(result[part])) {
      made.push(figure(part, "step", [line("", numbered(result[part]))], signal));
    }
  }
  return made;
}

/**
 * @param {string} path
 * @param {string} name
 * @param {AbortSignal} signal
 */
async function embeddingView(path, name, signal) {
  const answer = await get(`${path}/embedding`, signal).catch((error) => {
    if (error.status !== 422) {
      throw error;
    }
  });
  if (!answer) {
    return [row(button("Download JSON", () => download(path, `${name}.json`))), curl(path)];
  }
  const csv = `${path}/embedding?format=csv`;
  const save = button("Download CSV", () => download(csv, `${name}.csv`));
  return [scatter(answer, signal), row(save), curl(csv)];
}

/**
 * Shows a progress bar until the pending fit ends.
 * @param {HTMLElement} view
 * @param {string} path
 * @param {AbortSignal} signal
 */
async function awaitFit(view, path, signal) {
  const bar = el("progress", { max: 1, "aria-label": "Progress of the fit" });
  const stage = el("span", { className: "quiet", role: "status" }, "queued");
  const cancel = button("Cancel", () => call(`${path}/cancel`, { method: "POST" }));
  view.append(row(bar, cancel, stage), curl(`${path}/events`, "-N"));
  await follow(`${path}/events`, signal, (news) => {
    bar.value = news.progress;
    stage.textContent = news.stage || news.status;
  });
  dispatchEvent(new Event("listschange"));
}

/** @param {Record<string, any>} model */
function outcome(model) {
  const again = el("a", { href: "#/" }, "Fit a file again.");
  const kept = model.serving ? " The fit before it still serves. " : " ";
  if (model.status === "failed") {
    return alarm(`The fit failed: ${model.error.detail}.`, kept, again);
  }
  return model.status === "cancelled" && note("The fit was cancelled.", kept, again);
}

/**
 * @param {HTMLElement} view
 * @param {string} name
 * @param {AbortSignal} signal
 */
export async function showModel(view, name, signal) {
  const path = `v1/models/${encodeURIComponent(name)}`;
  let model = await get(path, signal);
  const heading = () => el("h1", {}, name, el("small", {}, `${model.kind}, ${model.status}`));
  while (["queued", "running"].includes(model.status)) {
    fill(view, heading());
    await awaitFit(view, path, signal);
    model = await get(path, signal);
  }
  const warnings = /** @type {string[]} */ (model.warnings).map((text) => note(text));
  fill(view, heading(), outcome(model), ...warnings);
  if (model.serving) {
    const picture = FORECASTERS.includes(model.options.kind) ? forecastView : embeddingView;
    const parts = await picture(path, name, signal);
    view.append(
      ...parts,
      ...figures(model.result, signal),
      jsonDetails("Result", model.result, parts.length < 3),
      jsonDetails("Options", model.options)
    );
  }
}
