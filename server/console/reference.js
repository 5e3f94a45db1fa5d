// The OpenAPI document, as a page.

import { curl, get } from "./api.js";
import { el, fill } from "./dom.js";

/** @typedef {Record<string, any>} Schema */

/**
 * @param {Schema} schema
 * @returns {string}
 */
function typeOf(schema) {
  if (schema.$ref) {
    return schema.$ref.split("/").pop();
  }
  if (schema.enum) {
    return schema.enum.join(", ");
  }
  if (schema.anyOf) {
    return schema.anyOf.map(typeOf).join(" or ");
  }
  return schema.items ? `[${typeOf(schema.items)}]` : schema.type || "any";
}

/** @param {[string, Schema][]} members */
function table(members) {
  /** @type {(tag: "th" | "td", texts: string[]) => HTMLElement} */
  const cells = (tag, texts) => el("tr", {}, ...texts.map((text) => el(tag, {}, text)));
  const rows = members.map(([name, schema]) => {
    const fallback = "default" in schema ? String(schema.default) : "";
    return cells("td", [name, typeOf(schema), fallback, schema.description]);
  });
  const head = cells("th", ["Name", "Type", "Default", "Meaning"]);
  return rows.length > 0 && el("table", {}, head, ...rows);
}

/**
 * @param {string} title
 * @param {string} summary
 * @param {...import("./dom.js").Child} children
 */
function entry(title, summary, ...children) {
  const line = el("summary", {}, el("code", {}, title), " ", el("small", {}, summary));
  return el("details", {}, line, ...children);
}

/**
 * @param {string} title
 * @param {Schema} operation
 */
function route(title, operation) {
  /** @type {(verb: string, part?: Schema) => string} */
  const shape = (verb, part) => (part ? `${verb} ${typeOf(Object.values(part.content)[0].schema)}. ` : "");
  const options = /** @type {Schema[]} */ (operation.parameters).filter((each) => each.name);
  return entry(
    title,
    operation.summary,
    el("p", {}, shape("Takes", operation.requestBody), shape("Gives", operation.responses[200])),
    table(options.map((each) => [each.name, each.schema]))
  );
}

/**
 * @param {HTMLElement} view
 * @param {string} unused
 * @param {AbortSignal} signal
 */
export async function showReference(view, unused, signal) {
  const { info, paths, components } = await get("openapi.json", signal);
  const routes = Object.keys(paths).sort().flatMap((path) =>
    Object.entries(paths[path]).map(([method, each]) => route(`${method.toUpperCase()} ${path}`, each))
  );
  /** @type {(wanted: RegExp) => HTMLElement[]} */
  const schemas = (wanted) =>
    Object.entries(components.schemas)
      .filter(([name]) => wanted.test(name))
      .map(([name, schema]) =>
        entry(
          name.replace(/.*\./, ""),
          schema.description,
          table(Object.entries(schema.properties || {})) || el("p", {}, typeOf(schema))
        )
      );
  fill(
    view,
    el("h1", {}, "Reference", el("small", {}, info.version)),
    el("p", {}, info.description),
    curl("openapi.json"),
    el("h2", {}, "Routes"),
    ...routes,
    el("h2", {}, "Kinds of filter"),
    ...schemas(/^Filter\./),
    el("h2", {}, "Kinds of model"),
    ...schemas(/^Model\./),
    el("h2", {}, "Bodies and answers"),
    ...schemas(/^\w+$/)
  );
}
