// @ts-check
// The strip that keeps the electrodes and the present cue in view, whichever page is open.

import { $, setText } from "./dom.js";
import { SIGNS, grade } from "./head.js";

const MOST_NAMES = 6;

/** @param {import("./state.js").Electrode[]} electrodes */
export function namesOf(electrodes) {
  const names = electrodes.slice(0, MOST_NAMES).map(({ name }) => name).join(", ");
  return electrodes.length > MOST_NAMES ? `${names} and ${electrodes.length - MOST_NAMES} more` : names;
}

/** @param {import("./state.js").State} state */
export function show({ status, electrodes, sequence }) {
  const isUnderWay = ["running", "break", "paused"].includes(sequence?.state ?? "");
  $("watch").hidden = !(status?.participant || isUnderWay);
  const faulty = electrodes?.filter((electrode) => grade(electrode) !== "good") ?? [];
  let words = `${SIGNS.good} All ${electrodes?.length} electrodes are good`;
  if (faulty.length) words = `${SIGNS.check} Check ${namesOf(faulty)}`;
  if (!electrodes) words = `${SIGNS.dead} No EEG`;
  setText("watch-electrodes", words);
  $("watch-electrodes").classList.toggle("faulty", !electrodes || faulty.length > 0);
  const shown = isUnderWay ? sequence?.shown : undefined;
  $("watch-screen").hidden = !shown;
  setText("watch-cue", shown?.words || (shown?.picture === "cross" ? "+" : "…"));
}
