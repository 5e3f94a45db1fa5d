// The lists at the side, and the view that the address names.

import { get } from "./api.js";
import { alarm, el, fill } from "./dom.js";
import { showFilter } from "./filter.js";
import { showModel } from "./model.js";
import { showReference } from "./reference.js";
import { showUpload } from "./upload.js";

const LIST_MILLISECONDS = 5000;
const PAGE = 200;

/** @type {Record<string, (view: HTMLElement, name: string, signal: AbortSignal) => Promise<void>>} */
const VIEWS = { filters: showFilter, models: showModel, reference: showReference };

const LISTS = [
  { family: "filters", limit: PAGE, shown: "", empty: "None yet. PUT one to /v1/filters/NAME." },
  { family: "models", limit: PAGE, shown: "", empty: "None yet. Fit a file to make one." },
];

let showing = new AbortController();

/** @param {typeof LISTS[0]} list */
async function refreshList(list) {
  const page = await get(`v1/${list.family}?limit=${list.limit}`);
  /** @type {Record<string, string>[]} */
  const rows = page.rows;
  const items = rows.map(({ name, kind, status }) => {
    const href = `#/${list.family}/${encodeURIComponent(name)}`;
    const current = href === location.hash ? { "aria-current": "page" } : {};
    const detail = status && status !== "ready" ? status : kind || "damaged";
    return el("li", {}, el("a", { href, ...current }, name, el("small", {}, detail)));
  });
  const onclick = () => {
    list.limit += PAGE;
    refreshLists();
  };
  // Left alone when nothing changed, so that the keyboard keeps its place.
  const shown = items.map((item) => item.outerHTML).join() + page.next;
  if (shown !== list.shown) {
    list.shown = shown;
    fill(
      document.getElementById(list.family),
      ...items,
      items.length === 0 && el("li", { className: "quiet" }, el("span", {}, list.empty)),
      page.next && el("li", {}, el("button", { onclick }, "More"))
    );
  }
}

// The view reports a daemon that is away; the lists only try again.
function refreshLists() {
  return Promise.allSettled(LISTS.map(refreshList));
}

async function show() {
  showing.abort();
  showing = new AbortController();
  const { signal } = showing;
  const [, family, name = ""] = location.hash.split("/");
  const view = el("div", {}, el("p", { className: "quiet" }, "Loading…"));
  fill(document.querySelector("main"), view);
  refreshLists();
  try {
    await (VIEWS[family] || showUpload)(view, decodeURIComponent(name), signal);
  } catch (error) {
    if (!view.querySelector("h1")) {
      fill(view);
    }
    view.prepend(alarm(error.message));
  }
}

async function keepListsFresh() {
  if (!document.hidden) {
    await refreshLists();
  }
  setTimeout(keepListsFresh, LIST_MILLISECONDS);
}

addEventListener("hashchange", () => {
  show();
  document.querySelector("main").focus({ preventScroll: true });
});
addEventListener("listschange", refreshLists);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);
show();
setTimeout(keepListsFresh, LIST_MILLISECONDS);
