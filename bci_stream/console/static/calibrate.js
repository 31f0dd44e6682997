// Train on a protocol's calibration, or on one recorded in this page, and load the model.

import { balanced, canCue, fullScreen, minutes, present, presenting } from "./cues.js";
import { $, banner, bar, percent, setText } from "./dom.js";
import { request } from "./link.js";
import * as models from "./models.js";
import { job, onChange, who } from "./sitting.js";

const MARGIN_S = 0.5;
const NO_MODEL = $("verdict").textContent;
// What was recorded in this page. The server knows that of a protocol.
let recorded = null;
let model = null;
let busy = false;
let wasCalibrating = false;

export const enter = models.enter;

function plan() {
  const { classes, trials, imagery, rest } = $("plan").elements;
  return {
    classes: classes.value.split(","),
    selfPaced: "selfPaced" in classes.selectedOptions[0].dataset,
    pauses: "pauses" in classes.selectedOptions[0].dataset,
    each: trials.valueAsNumber,
    imagery: imagery.valueAsNumber,
    rest: rest.valueAsNumber,
  };
}

// On every view, since a calibration may finish while the operator watches the electrodes.
export function follow({ status, sequence }) {
  if (!status) return;
  const finished = sequence?.calibrating && sequence.state === "finished";
  if (finished && wasCalibrating && sequence.trainable) trainOnProtocol();
  wasCalibrating = Boolean(sequence?.calibrating) && !(finished && sequence.trainable);
}

export function show(state, ready) {
  const { status, sequence } = state;
  const { classes, each, imagery, rest } = plan();
  const able = ready && canCue(status);
  $("begin").disabled = !able || busy || presenting();
  const duration = `About ${minutes(classes.length * each, imagery, rest) || "?"} min. Esc ends it early.`;
  setText("plan-note", able ? duration : ready ? "Waiting for the service to find the cues…" : "Connect the amplifier first.");
  $("in-page").hidden = Boolean(who.code);
  $("retrain").hidden = busy || !(recorded || (sequence?.trainable && sequence.state === "finished"));
  setText("retrain", model || recorded ? "Train again" : "Train");
  models.show(state, model);
}

async function record() {
  const chosen = plan();
  fullScreen();
  const trials = balanced(chosen.classes.map((name) => ({ name, marker: name })), chosen.each);
  const shown = await present("begin", trials, chosen.imagery, chosen.rest);
  if (!shown || !(await request("finish"))) return;
  recorded = chosen;
  await train();
}

function trainOnProtocol() {
  recorded = null;
  location.hash = "#calibrate";
  train();
}

async function train() {
  if (busy) return;
  const { code } = who;
  busy = true;
  $("trained").hidden = $("use-model").hidden = $("retrain").hidden = true;
  setText("verdict", "Training…");
  const task = recorded && {
    classes: recorded.classes,
    window_s: [MARGIN_S, recorded.imagery - MARGIN_S],
    self_paced: recorded.selfPaced,
    rest_from_pauses: recorded.pauses,
  };
  const result = await job("train", { ...task, models: models.history() });
  if (code !== who.code) return;
  busy = false;
  if (!result) return setText("verdict", "No model could be trained. The recording is kept.");
  model = result.model;
  setText("verdict", result.usable ? "✓ Better than chance" : "✕ No better than chance: check the electrodes and record again");
  $("calibration-score").replaceChildren(...bar(result.self_paced ? "Detected" : "Score", result.accuracy, result.chance));
  const notes = [
    `On ${result.held_out} held-out trials. The line marks ${percent(result.chance)}, which guessing could reach.`,
    ...Object.entries(result.left_out).map(([name, why]) => `${name} left out (${why}).`),
    ...Object.entries(result.dropped).map(([why, count]) => `${count} dropped (${why}).`),
  ];
  setText("calibration-notes", notes.slice(0, 6).join(" "));
  banner("calibration-warnings", result.warnings?.join("\n"));
  $("patterns").src = result.maps;
  $("trained").hidden = $("use-model").hidden = false;
  $("use-model").classList.toggle("primary", result.usable);
  if (result.usable && document.activeElement === document.body) $("use-model").focus();
}

$("plan").onsubmit = (event) => {
  event.preventDefault();
  record();
};
$("retrain").onclick = train;
$("use-model").onclick = () => models.use(model);
$("train-as-is").onclick = trainOnProtocol;
onChange(() => {
  recorded = model = null;
  busy = wasCalibrating = false;
  $("trained").hidden = $("use-model").hidden = true;
  $("patterns").removeAttribute("src");
  for (const id of ["calibration-score", "calibration-notes", "calibration-warnings"]) $(id).replaceChildren();
  setText("verdict", NO_MODEL);
});
