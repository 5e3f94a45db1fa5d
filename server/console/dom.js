// Building the page. Text only ever becomes text nodes, so a user's names and labels stay text.

/** @typedef {Node | string | null | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, any>} properties  those with a dash, and `role`, are attributes
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function el(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [key, value] of Object.entries(properties)) {
    if (key.includes("-") || key === "role") {
      element.setAttribute(key, value);
    } else {
      Object.assign(element, { [key]: value });
    }
  }
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));
}

/** @param {...Child} children */
export function row(...children) {
  return el("div", { className: "row" }, ...children);
}

/** @param {...Child} children */
export function note(...children) {
  return el("p", { className: "note" }, ...children);
}

/** @param {...Child} children */
export function alarm(...children) {
  return el("p", { className: "note error", role: "alert" }, ...children);
}

/**
 * A button that shows beside itself why its action failed.
 * @param {string} text
 * @param {() => any} action
 */
export function button(text, action) {
  const failure = el("span", { role: "alert", className: "quiet" });
  const onclick = async () => {
    fill(failure);
    try {
      await action();
    } catch (error) {
      fill(failure, ` ${error.message}`);
    }
  };
  return el("span", {}, el("button", { type: "button", onclick }, text), failure);
}

/**
 * A labelled choice, which is hidden when there is nothing to choose.
 * @param {string} text
 * @param {string[]} choices
 * @param {() => void} onchange
 */
export function picker(text, choices, onchange) {
  const options = choices.map((value) => el("option", { value }, value));
  const select = el("select", { onchange }, ...options);
  return { select, label: el("label", { hidden: choices.length < 2 }, `${text} `, select) };
}

/**
 * @param {string} summary
 * @param {any} value
 * @param {boolean} open
 */
export function jsonDetails(summary, value, open = false) {
  const LONGEST_LIST = 12;
  /** @type {(key: string, item: any) => any} */
  const shorten = (key, item) =>
    Array.isArray(item) && item.length > LONGEST_LIST
      ? [...item.slice(0, LONGEST_LIST), `… ${item.length} in all`]
      : item;
  const lines = Object.entries(value).map(
    ([key, item]) => `${key}: ${JSON.stringify(item, shorten).replace(/,(?=[-\d["{])/g, ", ")}`
  );
  return el("details", { open }, el("summary", {}, summary), el("pre", {}, lines.join("\n")));
}

/** @param {string} name  of a colour in the style sheet */
export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
