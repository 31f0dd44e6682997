// @ts-check
// The map of the head: where each electrode goes, and how well it works.

import { $, changed, shape } from "./dom.js";

/** @typedef {import("./state.js").Electrode} Electrode */
/** @typedef {"good" | "check" | "dead" | "planned"} Grade */

export const SIGNS = { good: "●", check: "▲", dead: "■", planned: "○" };

/**
 * @param {Electrode} electrode
 * @returns {Grade}
 */
export function grade({ state }) {
  if (state === "good" || state === "planned") return state;
  return ["hum", "noisy", "duplicate", "not-eeg"].includes(state) ? "check" : "dead";
}

/**
 * @param {string} id An SVG element.
 * @param {Electrode[]} electrodes
 * @param {boolean} numbered Whether to write each one's input on the amplifier under it.
 */
export function drawHead(id, electrodes, numbered = false) {
  if (!changed(id, electrodes.map(({ name, state, channel }) => [name, state, channel]))) return;
  // Channels that name no electrode have no place on a head, so they go in rows.
  const onHead = electrodes.every(({ place }) => place);
  const points = onHead ? onScalp(electrodes) : inRows(electrodes.length);
  const radius = markRadius(points);
  const marks = electrodes.map((electrode, i) => mark(electrode, points[i], radius, numbered && onHead));
  $(id).replaceChildren(...(onHead ? outline() : []), ...marks);
}

/** @param {Electrode[]} electrodes */
function onScalp(electrodes) {
  const places = electrodes.map(({ place }) => place ?? [0, 0]);
  const reach = Math.max(0.8, ...places.map(([x, y]) => Math.hypot(x, y)));
  return places.map(([x, y]) => [(90 * x) / reach, (-90 * y) / reach]);
}

/** @param {number} count */
function inRows(count) {
  const side = Math.ceil(Math.sqrt(count));
  return Array.from({ length: count }, (_, i) => [i % side, Math.floor(i / side)].map((n) => ((n + 0.5) / side) * 210 - 105));
}

/**
 * Sized by the usual gap to a neighbour, so that one close pair does not shrink every label.
 * @param {number[][]} points
 */
function markRadius(points) {
  const gaps = points.map(([x, y], i) => Math.min(99, ...points.filter((_, j) => j !== i).map(([u, v]) => Math.hypot(x - u, y - v))));
  return Math.min(15, gaps.sort((a, b) => a - b)[Math.floor(gaps.length / 3)] / 2.05);
}

function outline() {
  return [
    shape("path", { class: "outline", d: "M-13 -104 0 -118 13 -104" }),
    ...[-1, 1].map((side) => shape("ellipse", { class: "outline", cx: 107 * side, rx: 7, ry: 18 })),
    shape("circle", { class: "outline", r: 106 }),
    shape("path", { class: "guide", d: "M-106 0H106M0 -106V106" }),
    shape("text", { class: "side", x: -98, y: 102 }, "Left"),
    shape("text", { class: "side", x: 96, y: 102 }, "Right"),
  ];
}

/**
 * @param {Electrode} electrode
 * @param {number[]} point
 * @param {number} r
 * @param {boolean} numbered
 */
function mark(electrode, point, r, numbered) {
  const level = grade(electrode);
  const figure = {
    good: shape("circle", { r }),
    planned: shape("circle", { r }),
    check: shape("path", { d: `M0 ${-1.5 * r} ${1.35 * r} ${0.8 * r} ${-1.35 * r} ${0.8 * r}z` }),
    dead: shape("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r }),
  }[level];
  const label = electrode.name.slice(0, 5);
  const size = Math.min(numbered ? 0.8 : 0.95, 2.5 / label.length) * r;
  const texts = [shape("text", { "font-size": size, y: numbered ? -0.22 * r : 0 }, label)];
  if (numbered) texts.push(shape("text", { "font-size": 0.55 * r, y: 0.5 * r }, String(electrode.channel)));
  const title = shape("title", {}, `${electrode.name}, on input ${electrode.channel}: ${electrode.state}`);
  return shape("g", { class: level, transform: `translate(${point})` }, title, figure, ...texts);
}
