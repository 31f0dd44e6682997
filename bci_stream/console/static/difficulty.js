// @ts-check
// One control for how hard the hand is to move. What it sets depends on the kind of model.

import { $, changed, control, percent, setText } from "./dom.js";
import { request } from "./link.js";

const NAMES = ["Hard", "Normal", "Easy", "Very easy"];

/**
 * @typedef {object} Scale
 * @property {string} request
 * @property {number[]} values One for each of the names.
 * @property {number | null} now
 * @property {(value: number) => string} explain
 *
 * @param {import("./state.js").Task} task
 * @returns {Scale}
 */
function scaleOf({ self_paced, idle, false_rate, threshold, trained_threshold }) {
  if (self_paced) {
    const trained = trained_threshold ?? threshold;
    const values = [(trained + 1) / 2, trained, 0.9 * trained, 0.8 * trained];
    return { request: "threshold", values, now: threshold, explain: () => "The easier it is, the more often the hand also moves unasked." };
  }
  if (idle) {
    const explain = (/** @type {number} */ rate) => `Without trying, the hand would move on about 1 cue in ${Math.round(1 / rate)}.`;
    return { request: "false-rate", values: [0.05, 0.1, 0.17, 0.25], now: false_rate, explain };
  }
  const explain = (/** @type {number} */ least) => `The hand moves when the decoder is ${percent(least)} sure.`;
  return { request: "threshold", values: [0.85, 0.7, 0.6, 0.55], now: threshold, explain };
}

/** @param {import("./state.js").State} state */
export function show({ task }) {
  const select = control("difficulty");
  select.disabled = !task;
  const scale = task ? scaleOf(task) : null;
  if (!changed("difficulty", scale)) return;
  const level = scale?.values.findIndex((value) => Math.abs(value - (scale.now ?? -1)) < 1e-6) ?? -1;
  const other = scale?.now ? "Set by hand" : "As the protocol says";
  select.replaceChildren(...(level < 0 ? [new Option(other, "")] : []), ...NAMES.map((name, i) => new Option(name, String(i))));
  select.value = level < 0 ? "" : String(level);
  setText("difficulty-note", scale?.now ? scale.explain(scale.now) : "");
  $("difficulty").onchange = async () => {
    if (!scale || !select.value) return;
    const isSet = await request(scale.request, { value: scale.values[Number(select.value)] });
    if (!isSet) changed("difficulty", "refused");
  };
}
