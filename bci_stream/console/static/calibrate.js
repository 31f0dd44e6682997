// Step 2: record cued trials, train, and load the model.

import { balanced, canCue, fullScreen, minutes, present, presenting } from "./cues.js";
import { $, banner, bar, changed, element, percent, setText } from "./dom.js";
import { request } from "./link.js";

const MARGIN_S = 0.5;
let recorded = null;
let model = null;
let busy = false;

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

export function show({ status, folder }, ready) {
  const { classes, each, imagery, rest } = plan();
  const able = ready && canCue(status);
  $("begin").disabled = !able || busy || presenting();
  const duration = `About ${minutes(classes.length * each, imagery, rest) || "?"} min. Esc ends it early.`;
  setText("plan-note", able ? duration : ready ? "Waiting for the service to find the cues…" : "Connect the amplifier first.");
  if (changed("earlier", [folder, model])) listEarlier(folder);
}

async function listEarlier(folder) {
  const { models = [] } = (folder && (await request("list"))) || {};
  const items = models
    .filter(({ path }) => path !== model)
    .map(({ path, name }) => {
      const label = element("label", {}, element("input", { type: "checkbox", value: path }), name);
      return element("li", {}, label, element("button", { onclick: () => use(path) }, "Use"));
    });
  $("earlier").replaceChildren(...(items.length ? items : [element("li", {}, "None yet.")]));
}

async function use(path) {
  if (await request("load", { text: path })) location.hash = "#run";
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

async function train() {
  busy = true;
  $("trained").hidden = $("use-model").hidden = $("retrain").hidden = true;
  setText("verdict", "Training…");
  const result = await request("train", {
    classes: recorded.classes,
    window_s: [MARGIN_S, recorded.imagery - MARGIN_S],
    self_paced: recorded.selfPaced,
    rest_from_pauses: recorded.pauses,
    models: [...$("earlier").querySelectorAll(":checked")].map((box) => box.value),
  });
  busy = $("retrain").hidden = false;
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
}

$("plan").onsubmit = (event) => {
  event.preventDefault();
  record();
};
$("retrain").onclick = train;
$("use-model").onclick = () => use(model);
