// A scatter that pans and zooms. It writes pixels itself, which stays fluid far beyond the few
// thousand points that a chart library draws in a frame.

import { button, colour, el, fill, picker, row } from "./dom.js";

const PALETTE = [
  "#3b82d6", "#f08a24", "#36a657", "#e0484d", "#9a6bd0",
  "#a5714f", "#e377c2", "#8a949e", "#bcbd22", "#1cbccf",
];
const MOST_CLASSES = 30;
const ZOOM = 1.3;
const PAN = 40;

/** @param {string} hex  as #rrggbb; the answer is a pixel of ImageData */
function pixel(hex) {
  const channels = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.from([...channels, 255]).buffer)[0];
}

/**
 * A colour for each label: a class each when they are few, and else by rank.
 * @param {any[]} labels
 */
function colouring(labels) {
  const classes = [...new Set(labels)].sort((a, b) => (a < b ? -1 : Number(a > b)));
  const few = classes.length <= MOST_CLASSES;
  const slot = (/** @type {number} */ place) =>
    few ? place % PALETTE.length : Math.floor((place * PALETTE.length) / classes.length);
  const slots = new Map(classes.map((label, place) => [label, slot(place)]));
  const pixels = PALETTE.map(pixel);
  const shown = classes.filter((label, place) => few || !place || slot(place) > slot(place - 1));
  const legend = shown.map((label) => {
    const swatch = el("i");
    swatch.style.background = PALETTE[slots.get(label)];
    return el("span", {}, swatch, `${few ? "" : "from "}${label === null ? "missing" : label}`);
  });
  return { inks: Uint32Array.from(labels, (label) => pixels[slots.get(label)]), legend };
}

class Scatter {
  /** @param {number[][]} embedding */
  constructor(embedding) {
    this.xs = Float64Array.from(embedding, (point) => point[0]);
    this.ys = Float64Array.from(embedding, (point) => point[1] || 0);
    this.inks = new Uint32Array(embedding.length).fill(pixel(colour("accent")));
    this.canvas = el("canvas", {
      className: "scatter",
      tabIndex: 0,
      role: "img",
      "aria-label": `${embedding.length} points. Arrow keys pan, plus and minus zoom, 0 resets.`,
    });
    this.view = { x: 0, y: 0, scale: 1 }; // the centre, and CSS pixels to a unit
    this.due = false;
  }

  reset() {
    const [across, up] = [this.xs, this.ys].map((values) => {
      const low = values.reduce((a, b) => Math.min(a, b));
      const high = values.reduce((a, b) => Math.max(a, b));
      return { middle: (low + high) / 2, size: high - low || 1 };
    });
    const { clientWidth, clientHeight } = this.canvas;
    const scale = 0.92 * Math.min(clientWidth / across.size, clientHeight / up.size);
    this.view = { x: across.middle, y: up.middle, scale };
    this.redraw();
  }

  /** @type {(right: number, down: number) => void} */
  pan(right, down) {
    this.view.x -= right / this.view.scale;
    this.view.y += down / this.view.scale;
    this.redraw();
  }

  /**
   * Keeps still the point that is `right` and `down` from the centre.
   * @param {number} factor
   */
  zoom(factor, right = 0, down = 0) {
    this.pan(-right, -down);
    this.view.scale *= factor;
    this.pan(right, down);
  }

  redraw() {
    if (!this.due) {
      this.due = true;
      requestAnimationFrame(() => this.draw());
    }
  }

  draw() {
    const { canvas, xs, ys, inks, view } = this;
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    this.due = false;
    if (!width || !height) {
      return;
    }
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    const scale = view.scale * devicePixelRatio;
    const size = Math.round(Math.min(6, 1.5 + 80 / Math.sqrt(xs.length)) * devicePixelRatio);
    for (let i = 0; i < xs.length; i++) {
      const left = Math.round((width - size) / 2 + (xs[i] - view.x) * scale);
      const top = Math.round((height - size) / 2 - (ys[i] - view.y) * scale);
      if (left >= 0 && top >= 0 && left + size <= width && top + size <= height) {
        for (let y = top; y < top + size; y++) {
          for (let x = left; x < left + size; x++) {
            pixels[y * width + x] = inks[i];
          }
        }
      }
    }
    Object.assign(canvas, { width, height });
    canvas.getContext("2d").putImageData(image, 0, 0);
  }

  /** @param {AbortSignal} signal */
  listen(signal) {
    const { canvas } = this;
    /** @type {Record<string, () => void>} */
    const keys = {
      ArrowLeft: () => this.pan(PAN, 0),
      ArrowRight: () => this.pan(-PAN, 0),
      ArrowUp: () => this.pan(0, PAN),
      ArrowDown: () => this.pan(0, -PAN),
      "+": () => this.zoom(ZOOM),
      "=": () => this.zoom(ZOOM),
      "-": () => this.zoom(1 / ZOOM),
      0: () => this.reset(),
    };
    canvas.onkeydown = (event) => {
      if (keys[event.key] && !event.ctrlKey && !event.metaKey) {
        event.preventDefault();
        keys[event.key]();
      }
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      const right = event.offsetX - canvas.clientWidth / 2;
      this.zoom(ZOOM ** (-event.deltaY / 100), right, event.offsetY - canvas.clientHeight / 2);
    };
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => event.buttons && this.pan(event.movementX, event.movementY);
    const sizes = new ResizeObserver(() => this.reset());
    sizes.observe(canvas);
    signal.addEventListener("abort", () => sizes.disconnect());
  }
}

/**
 * The first two coordinates, coloured by a label column.
 * @param {{embedding: number[][], labels: Record<string, any[]>}} answer
 * @param {AbortSignal} signal
 */
export function scatter({ embedding, labels }, signal) {
  const plot = new Scatter(embedding);
  const legend = el("div", { className: "row legend" });
  const distinct = (/** @type {string} */ name) => new Set(labels[name]).size;
  const names = Object.keys(labels).sort((a, b) => distinct(a) - distinct(b));
  const by = picker("Colour by", names, recolour);
  function recolour() {
    const chosen = colouring(labels[by.select.value]);
    plot.inks = chosen.inks;
    fill(legend, ...chosen.legend);
    plot.redraw();
  }
  if (names.length > 0) {
    recolour();
  }
  plot.listen(signal);
  const controls = row(
    button("Zoom in", () => plot.zoom(ZOOM)),
    button("Zoom out", () => plot.zoom(1 / ZOOM)),
    button("Reset", () => plot.reset()),
    by.label,
    el("span", { className: "quiet" }, `${embedding.length.toLocaleString("en")} points`)
  );
  return el("div", {}, controls, plot.canvas, legend);
}
