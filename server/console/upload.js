// The first page: choose a file and a method, and start a fit. The form for a method's options is
// made from the OpenAPI document.

import { call, curl, get } from "./api.js";
import { alarm, el, fill, picker, row } from "./dom.js";

const PREFIX = "Model.";

/**
 * @param {string} name
 * @param {Record<string, any>} schema
 */
function field(name, schema) {
  const fallback = "default" in schema ? String(schema.default) : "";
  /** @type {string[] | undefined} */
  const choices = schema.type === "boolean" ? ["true", "false"] : schema.enum;
  const input = choices
    ? el(
      "select",
      { name },
      el("option", { value: "" }, fallback ? `${fallback} (default)` : "default"),
      ...choices.map((value) => el("option", { value }, value))
    )
    : el("input", { name, placeholder: fallback });
  return el("label", {}, name, input, el("small", {}, schema.description));
}

/** @param {() => void} onchange */
function dropZone(onchange) {
  const input = el("input", { type: "file", required: true, onchange });
  const zone = el("label", { className: "drop" }, "Drop a CSV, JSON or .npy file here", input);
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    input.files = event.dataTransfer.files;
    onchange();
  };
  return { zone, input };
}

/** @param {string} filename */
function nameFor(filename) {
  const plain = filename.replace(/\..*/, "").replace(/[^A-Za-z0-9_-]+/g, "-");
  return plain.replace(/^[_-]+/, "").slice(0, 100) || "data";
}

/**
 * @param {HTMLElement} view
 * @param {string} unused
 * @param {AbortSignal} signal
 */
export async function showUpload(view, unused, signal) {
  const { schemas } = (await get("openapi.json", signal)).components;
  const kinds = Object.keys(schemas).filter((key) => key.startsWith(PREFIX));
  const file = dropZone(update);
  const method = picker("Method", kinds.map((key) => key.slice(PREFIX.length)), chooseMethod);
  const name = el("input", { id: "name" });
  const summary = el("p", { className: "quiet" });
  const options = el("div", { className: "fields" });
  const submit = el("button", { className: "primary" }, "Fit");
  const [command, status] = [el("div"), el("div")];
  const modelName = () => encodeURIComponent(name.value.trim() || name.placeholder);

  function path() {
    const query = new URLSearchParams({ kind: method.select.value });
    for (const input of options.querySelectorAll("input, select")) {
      const { name: key, value } = /** @type {HTMLInputElement} */ (input);
      if (value) {
        query.set(key, value);
      }
    }
    return `v1/models/${modelName()}?${query}`.replace(/%2C/g, ",");
  }

  function update() {
    const filename = file.input.files.length > 0 ? file.input.files[0].name : "data.csv";
    name.placeholder = `${nameFor(filename)}-${method.select.value}`;
    fill(command, curl(path(), "-X", "PUT", "--data-binary", `@${filename}`));
  }

  function chooseMethod() {
    const { description, properties } = schemas[PREFIX + method.select.value];
    const names = Object.keys(properties).filter((key) => key !== "kind" && key !== "data");
    fill(summary, description);
    fill(options, ...names.map((key) => field(key, properties[key])));
    update();
  }

  /** @param {Event} event */
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    fill(status, el("progress", { "aria-label": "Uploading" }));
    try {
      await call(`${path()}&wait=0`, { method: "PUT", body: file.input.files[0], signal });
      location.hash = `#/models/${modelName()}`;
    } catch (error) {
      fill(status, alarm(error.message));
    }
    submit.disabled = false;
  }

  const form = el(
    "form",
    { onsubmit, oninput: update },
    file.zone,
    row(method.label, el("label", {}, "Name ", name), submit),
    summary,
    status,
    el("details", {}, el("summary", {}, "Options"), options)
  );
  chooseMethod();
  fill(view, el("h1", {}, "Fit a file"), form, command);
}
