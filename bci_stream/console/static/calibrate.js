// Train on a calibration, which this page may have shown itself, and load the model.

import { canCue, fullScreen, present, presenting } from "./cues.js";
import { drawTraces } from "./connect.js";
import { $, banner, bar, percent, setText } from "./dom.js";
import { drawHead } from "./head.js";
import * as models from "./models.js";
import * as remedies from "./remedies.js";
import { job, onChange, who } from "./sitting.js";

const NO_MODEL = $("verdict").textContent;
// Under this score, few attempts would move the hand.
const WEAK = 0.7;
let model = null;
let trainedWith = null;
let latest = {};
let busy = false;
let wasCalibrating = false;

export const enter = models.enter;

function plan() {
  const { classes, trials, imagery, rest } = $("plan").elements;
  return {
    classes: classes.value.split(","),
    self_paced: "selfPaced" in classes.selectedOptions[0].dataset,
    rest_from_pauses: "pauses" in classes.selectedOptions[0].dataset,
    trials: trials.valueAsNumber,
    imagery_s: imagery.valueAsNumber,
    rest_s: rest.valueAsNumber,
  };
}

// On every view, since a calibration may finish while the operator watches the electrodes.
export function follow(state) {
  const { status, sequence } = (latest = state);
  if (!status) return;
  const finished = sequence?.calibrating && sequence.state === "finished";
  if (finished && wasCalibrating && sequence.trainable) trainOnProtocol();
  wasCalibrating = Boolean(sequence?.calibrating) && !(finished && sequence.trainable);
}

export function show(state, ready) {
  const { status, sequence } = state;
  const { classes, trials, imagery_s, rest_s } = plan();
  const minutes = Math.ceil((classes.length * trials * (1 + imagery_s + 1.25 * rest_s)) / 60);
  const able = ready && canCue(status);
  $("begin").disabled = !able || busy || presenting();
  const duration = `About ${minutes || "?"} min. Esc ends it early.`;
  setText("plan-note", able ? duration : ready ? "Waiting for the service to find the cues…" : "Connect the amplifier first.");
  $("in-page").hidden = Boolean(who.code);
  // The same trials with the same help would give the same model.
  const isSame = model && trainedWith === models.history().join();
  $("retrain").hidden = busy || isSame || !(sequence?.trainable && sequence.state === "finished");
  setText("retrain", model ? "Train with the ticked models" : "Train");
  const isRecording = Boolean(sequence?.calibrating) && ["running", "break", "paused"].includes(sequence.state);
  $("recording").hidden = !isRecording;
  $("new-model").hidden = isRecording;
  if (isRecording) {
    drawTraces("calibration-traces", state.eeg?.channels ?? [], state.eeg);
    drawHead("calibration-head", state.electrodes ?? []);
  }
  models.show(state, model);
}

function trainOnProtocol() {
  location.hash = "#calibrate";
  train();
}

async function train() {
  if (busy) return;
  const { code } = who;
  busy = true;
  $("trained").hidden = $("use-model").hidden = $("retrain").hidden = $("remedies").hidden = true;
  setText("verdict", "Training…");
  trainedWith = models.history().join();
  const result = await job("train", { models: models.history() });
  if (code !== who.code) return;
  busy = false;
  model = result?.model ?? null;
  const isWeak = !result?.usable || (result.accuracy < WEAK && !result.self_paced);
  if (isWeak) remedies.offer(result, latest.electrodes ?? [], !latest.sequence?.in_page);
  if (!result) return setText("verdict", "No model could be trained. The recording is kept.");
  setText("verdict", !result.usable ? "✕ No better than chance" : isWeak ? "▲ Better than chance, but weak" : "✓ Better than chance");
  $("calibration-score").replaceChildren(...bar(result.self_paced ? "Detected" : "Score", result.accuracy, result.chance));
  const notes = [
    `On ${result.held_out} held-out trials. The line marks ${percent(result.chance)}, which guessing could reach.`,
    ...Object.entries(result.left_out).map(([name, why]) => `${name} left out (${why}).`),
    ...Object.entries(result.dropped).map(([why, count]) => `${count} dropped (${why}).`),
  ];
  setText("calibration-notes", notes.slice(0, 6).join(" "));
  // Where the score is at chance, the first warning says only that, as the verdict does.
  banner("calibration-warnings", result.warnings?.slice(result.usable ? 0 : 1).join("\n"));
  $("patterns").src = result.maps;
  $("trained").hidden = false;
  $("use-model").hidden = !result.usable;
  if (result.usable && document.activeElement === document.body) $("use-model").focus();
}

$("plan").onsubmit = (event) => {
  event.preventDefault();
  fullScreen();
  present({ calibrate: true, ...plan() });
};
$("retrain").onclick = train;
$("use-model").onclick = () => models.use(model);
$("train-as-is").onclick = trainOnProtocol;
onChange(() => {
  model = null;
  busy = wasCalibrating = false;
  $("trained").hidden = $("use-model").hidden = $("remedies").hidden = true;
  $("patterns").removeAttribute("src");
  for (const id of ["calibration-score", "calibration-notes", "calibration-warnings", "remedy-list"]) $(id).replaceChildren();
  setText("verdict", NO_MODEL);
});
