// Train on a calibration, which this page may have shown itself, and load the model.

import { canCue, fullScreen, present, presenting } from "./cues.js";
import { drawTraces } from "./connect.js";
import { $, banner, bar, changed, percent, setText } from "./dom.js";
import { drawHead } from "./head.js";
import { ask, readOnChange, request } from "./link.js";
import * as models from "./models.js";
import * as remedies from "./remedies.js";
import { onChange, who } from "./sitting.js";

const NO_MODEL = $("verdict").textContent;
// Under this score, few attempts would move the hand.
const WEAK = 0.7;
// What the console's last training gave. The console keeps it, so that a reload loses nothing.
let last = {};
let visits = 0;
let wasCalibrating = false;

export function enter() {
  visits += 1;
  models.enter();
}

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
  const { status, sequence } = state;
  if (!status) return;
  const finished = sequence?.calibrating && sequence.state === "finished";
  if (finished && wasCalibrating && sequence.trainable) trainOnProtocol();
  wasCalibrating = Boolean(sequence?.calibrating) && !(finished && sequence.trainable);
}

export function show(state, ready) {
  const { status, sequence, training } = state;
  const [busy, model] = [Boolean(training?.is_busy), last.trained?.model];
  if (status) readOnChange("trained", [who.code, status.session, training, sequence?.state, visits], readTrained);
  if (changed("trained", [last, busy, model && models.starterFor(Object.keys(last.trained.trials)), state.electrodes?.map((own) => own.state)])) showTrained(state, busy);
  const { classes, trials, imagery_s, rest_s } = plan();
  const minutes = Math.ceil((classes.length * trials * (1 + imagery_s + 1.25 * rest_s)) / 60);
  const able = ready && canCue(status);
  $("begin").disabled = !able || busy || presenting();
  const duration = `About ${minutes || "?"} min. Esc ends it early.`;
  setText("plan-note", able ? duration : ready ? "Waiting for the service to find the cues…" : "Connect the amplifier first.");
  $("in-page").hidden = Boolean(who.code);
  // The same trials with the same help would give the same model.
  const isSame = model && last.earlier_models.join() === models.history().join();
  $("retrain").hidden = busy || isSame || !(sequence?.trainable && sequence.state === "finished");
  $("train-with-earlier").hidden = busy || !sequence?.trainable || !last.has_unused_trials;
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

const train = (with_earlier = Boolean(last.with_earlier)) => request("train", { models: models.history(), with_earlier });

function trainOnProtocol() {
  location.hash = "#calibrate";
  train();
}

async function readTrained() {
  const { code } = who;
  const { result } = await ask("trained");
  if (!result || code !== who.code) return;
  last = result;
  if (changed("ticked", last.earlier_models)) models.tick(last.earlier_models ?? []);
}

function showTrained({ electrodes, sequence }, busy) {
  const result = last.trained;
  $("trained").hidden = $("use-model").hidden = $("remedies").hidden = true;
  if (busy || result === undefined) return setText("verdict", busy ? "Training…" : NO_MODEL);
  const isWeak = !result?.usable || (result.accuracy < WEAK && !result.self_paced);
  if (isWeak) remedies.offer(result, electrodes ?? [], !sequence?.in_page);
  if (!result) return setText("verdict", "No model could be trained. The recording is kept.");
  setText("verdict", !result.usable ? "✕ No better than chance" : isWeak ? "▲ Better than chance, but weak" : "✓ Better than chance");
  $("calibration-score").replaceChildren(...bar(result.self_paced ? "Detected" : "Score", result.accuracy, result.chance));
  const notes = [
    `Tested on ${result.held_out} trials that it had not learnt from. With so few, luck alone can score up to ${percent(result.chance)}: the line.`,
    ...result.plain_notes,
  ];
  setText("calibration-notes", notes.slice(0, 6).join(" "));
  // Where the score is at chance, the first warning says only that, as the verdict does.
  banner("calibration-warnings", result.plain_warnings.slice(result.usable ? 0 : 1).join("\n"));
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
$("retrain").onclick = () => train();
$("train-with-earlier").onclick = () => train(true);
$("use-model").onclick = () => models.use(last.trained.model);
$("train-as-is").onclick = trainOnProtocol;
onChange(() => {
  last = {};
  visits += 1;
  wasCalibrating = false;
  $("trained").hidden = $("use-model").hidden = $("remedies").hidden = true;
  $("patterns").removeAttribute("src");
  for (const id of ["calibration-score", "calibration-notes", "calibration-warnings", "remedy-list"]) $(id).replaceChildren();
  setText("verdict", NO_MODEL);
});
