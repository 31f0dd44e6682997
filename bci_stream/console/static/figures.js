// @ts-check
// What matters in a sitting. The server counts these with the code that makes the report.

import { percent, setText } from "./dom.js";

/**
 * @param {string} id
 * @param {string | number} figure
 * @param {string} note
 */
function fill(id, figure, note) {
  setText(id, String(figure));
  setText(`${id}-note`, note);
}

/** @param {import("./state.js").State} state */
export function show({ counts, task, sequence }) {
  const therapy = sequence && !sequence.calibrating ? sequence : null;
  const unit = task?.self_paced ? "Runs" : "Trials";
  setText("left-title", `${unit} left`);
  fill("trials-left", therapy ? therapy.total - therapy.done : "–", therapy ? `of ${therapy.total}` : "");
  if (!counts) {
    for (const id of ["movements", "attempts-moved", "rests-moved"]) fill(id, "–", "");
    return;
  }
  if (counts.movements === null) fill("movements", "–", `No device. Commands: ${counts.commands}`);
  else fill("movements", counts.movements, counts.movements_note || "in this sitting");
  const { moved, attempts, disarmed } = counts;
  const uncounted = disarmed ? `${disarmed} more while disarmed` : "";
  if (attempts) fill("attempts-moved", `${moved} of ${attempts}`, [percent(moved / attempts), uncounted].filter(Boolean).join(" · "));
  else fill("attempts-moved", "–", uncounted);
  if (counts.rests) fill("rests-moved", `${Math.round(counts.rests_moved)} of ${counts.rests}`, percent(counts.rests_moved / counts.rests));
  else fill("rests-moved", "–", task && !task.idle ? "Rest is not cued" : "");
}
