// Calls to the daemon. Paths are relative, so the console also works under a proxy's prefix.

import { el } from "./dom.js";

/** @type {Promise<void> | null} */
let asking = null;

/** @param {string} reason */
function askForToken(reason) {
  const dialog = document.querySelector("dialog");
  const input = dialog.querySelector("input");
  asking =
    asking ||
    new Promise((resolve) => {
      dialog.querySelector("p").textContent = reason;
      dialog.onclose = () => {
        sessionStorage.setItem("token", input.value.trim().replace(/[^!-~]/g, "?"));
        input.value = "";
        asking = null;
        resolve();
      };
      dialog.showModal();
    });
  return asking;
}

/**
 * Throws an Error with the problem's detail for any answer but a 2xx.
 * @param {string} path
 * @param {RequestInit} options
 * @returns {Promise<Response>}
 */
export async function call(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { ...options, headers }).catch((error) => {
    throw error.name === "AbortError"
      ? error
      : new Error("The daemon does not answer. Check that it is running, then reload.");
  });
  if (response.status === 401) {
    if (token === sessionStorage.getItem("token")) {
      await askForToken(token ? "That token is not known." : "This daemon needs a token.");
    }
    return call(path, options);
  }
  if (!response.ok) {
    const problem = await response.json().catch(() => ({ detail: response.statusText }));
    throw Object.assign(new Error(problem.detail), { status: response.status });
  }
  return response;
}

/**
 * @param {string} path
 * @param {AbortSignal} [signal]
 */
export async function get(path, signal) {
  return (await call(path, { signal })).json();
}

/**
 * Hears an event stream until it ends. EventSource cannot send a token.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(latest: any) => any} hear  gets the last event of those that came together
 */
export async function follow(path, signal, hear) {
  const reader = (await call(path, { signal })).body.getReader();
  const decoder = new TextDecoder();
  let text = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const events = (text + decoder.decode(part.value, { stream: true })).split("\n\n");
    text = events.pop();
    const latest = events.map((event) => event.match(/^data: (.*)/m)).filter(Boolean).pop();
    if (latest) {
      await hear(JSON.parse(latest[1]));
    }
  }
}

/**
 * @param {string} path
 * @param {string} filename
 */
export async function download(path, filename) {
  const href = URL.createObjectURL(await (await call(path)).blob());
  el("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** @param {string} word */
function quote(word) {
  return /^[\w@./:-]+$/.test(word) ? word : `'${word.replace(/'/g, "'\\''")}'`;
}

/**
 * The same request as a shell command.
 * @param {string} path
 * @param {...string} flags
 */
export function curl(path, ...flags) {
  const token = sessionStorage.getItem("token") ? ['-H "Authorization: Bearer $TOKEN"'] : [];
  const words = [...flags, new URL(path, location.href).href].map(quote);
  return el("pre", { className: "curl" }, ["curl", ...token, ...words].join(" "));
}
