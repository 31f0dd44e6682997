// @ts-check
// What can help after a weak calibration.

import { $, button, element, refill } from "./dom.js";
import { grade } from "./head.js";
import { request } from "./link.js";
import * as models from "./models.js";
import { namesOf } from "./watch.js";

/**
 * @typedef {object} Trained What training found.
 * @property {Record<string, string>} left_out
 * @property {Record<string, number>} trials
 * @property {string} model
 */

/**
 * @param {string} words
 * @param {string} label
 * @param {() => unknown} action
 */
const remedy = (words, label, action) => element("li", {}, element("span", {}, words), button(label, label, action));

/**
 * @param {Trained | null} trained Null if no model could be trained.
 * @param {import("./state.js").Electrode[]} electrodes
 * @param {boolean} canAddRun
 */
export function offer(trained, electrodes, canAddRun) {
  const poor = electrodes.filter((electrode) => electrode.name in (trained?.left_out ?? {}) || grade(electrode) !== "good");
  const starter = trained && models.starterFor(Object.keys(trained.trials));
  const items = [
    poor.length && remedy(`Mend ${namesOf(poor)} first.`, "Show the electrodes", () => location.assign("#connect")),
    canAddRun && remedy("Record one more run, and train on all of it.", "Add a run", () => request("start", { adds: true })),
    starter && remedy("Begin from other people. It learns from each cue.", "Use the starter", () => models.use(starter)),
    trained && remedy("Begin from what there is. It learns from each cue.", "Go on with this model", () => models.use(trained.model)),
  ];
  refill("remedy-list", items.filter(Boolean));
  $("remedies").hidden = false;
}
