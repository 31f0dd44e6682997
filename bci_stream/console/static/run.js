// The hand, the last trials, and the details: evidence, latency and drift.

import { canCue, endCues, fullScreen, present, presenting } from "./cues.js";
import * as difficulty from "./difficulty.js";
import { $, bar, changed, colour, element, percent, placeholder, setText, surface } from "./dom.js";
import * as figures from "./figures.js";
import { drawHead } from "./head.js";
import { request } from "./link.js";
import { askFirst } from "./question.js";
import { onChange, who } from "./sitting.js";

// A cued decision is shown through the gap and the cross, and is gone before the next cue.
const CURRENT_S = 3.5;
let state = {};

export function show(next, ready) {
  state = next;
  const { status, task, latest, decisions = [], score = [0, 0], hand } = state;
  const current = ready && latest && status.clock - latest.clock < CURRENT_S ? latest : null;
  const levels = task?.self_paced ? current?.evidence : current?.probabilities;
  if (changed("evidence", [task, levels, !status])) {
    setText("evidence-title", task?.self_paced ? "Evidence against the threshold" : "Probability against the threshold");
    const names = task?.classes.filter((name) => !task.self_paced || name !== task.idle);
    const bars = names?.flatMap((name) => bar(name, levels?.[name], task.threshold));
    $("evidence").replaceChildren(...(bars ?? [element("p", {}, status ? "No model" : "–")]));
  }
  setText("accuracy-title", score[1] ? `Accuracy, ${score[0]} of ${score[1]}` : "Accuracy");
  setText("accuracy", score[1] ? percent(score[0] / score[1]) : "–");
  setText("latency", ready && status.latency_ms != null ? `${status.latency_ms.toFixed(1)} ms` : "–");
  if (changed("decisions", decisions.map(({ seq, outcome }) => [seq, outcome?.ending]))) $("decisions").replaceChildren(...decisions.map(row));
  if (changed("chart", [state.chart, state.shifts, score[1] > 0, $("chart").clientWidth, $("chart").clientHeight])) drawChart();
  showHand(hand, status);
  showProtocolCue(state.sequence);
  if (changed("threshold", task?.threshold)) $("threshold").value = task ? Math.round(100 * task.threshold) : "";
  $("threshold").disabled = $("set-threshold").disabled = !task;
  figures.show(state);
  difficulty.show(state);
  drawHead("run-head", state.electrodes ?? []);
  $("practice").hidden = Boolean(who.code);
  $("practise").disabled = $("practise-full").disabled = !(ready && task && canCue(status));
  $("freeze").disabled = $("reset").disabled = !task;
  setText("freeze", task && !status.adapting ? "Resume adaptation" : "Freeze adaptation");
}

function showProtocolCue(sequence) {
  const words = sequence?.state === "running" && !sequence.in_page ? (sequence.shown?.words ?? "") : "";
  if (!presenting()) setText("small-cue", words);
}

function showHand(hand, status) {
  const action = hand?.action;
  const { classList } = $("hand");
  classList.toggle("closed", Boolean(action));
  classList.toggle("stopped", !status?.armed);
  classList.toggle("left", action === "left" || (action !== "right" && who.side === "left"));
  const idle = status?.armed ? "Waiting for a command" : hand?.stopped || !status ? "Stopped" : "Disarmed";
  setText("hand-state", action ? `Moving: ${action}` : idle);
}

// A row says whether the hand was told to move, and what it did. A right label that moved nothing earns no tick.
function row({ label, action, cue, why_not, outcome }) {
  const isRest = cue && cue === state.task?.idle && label === cue;
  const hasAction = state.status?.device?.actions?.includes(action) !== false;
  const moved = { "cut-short": `■ ${action}, cut short`, "not-begun": "○ No movement" }[outcome?.ending] ?? `▶ ${action}`;
  const head = action && hasAction ? moved : isRest ? "– Rested" : label ? "○ No movement" : "○ Withheld";
  const completed = outcome?.confirmed ? "Completed, as the device confirmed" : "Completed, but only sent";
  const sent = outcome ? completed : hasAction ? "Command sent" : "The device has no action for it";
  const asked = cue && cue !== action && !isRest ? ` · asked for ${cue}` : "";
  return element("li", {}, element("b", {}, head), asked, element("small", {}, isRest ? "" : why_not || sent));
}

function drawChart() {
  const area = surface("chart");
  const { chart = [], shifts = [], score = [0, 0], task } = state;
  const unwatched = score[1] ? "This model is not watched for drift yet" : "No trials yet";
  if (!chart.length) return placeholder(area, task?.self_paced ? "Self-paced control has no trials to chart" : unwatched);
  const { pen, width, height, rem } = area;
  const values = chart.flatMap(({ value, expected, margin }) => [value, expected - margin, expected + margin]);
  const [low, high, first] = [Math.min(...values), Math.max(...values), chart[0].trial];
  const last = Math.max(chart.at(-1).trial + 1, first + 15);
  const x = (trial) => rem + ((trial - first) / (last - first)) * (width - 2 * rem);
  const y = (value) => rem / 2 + ((high - value) / (high - low || 1)) * (height - 2.5 * rem);
  const path = (points) => {
    pen.beginPath();
    for (const [trial, value] of points) pen.lineTo(x(trial), y(value));
  };
  const edge = (side) => chart.map(({ trial, expected, margin }) => [trial, expected + side * margin]);
  pen.fillStyle = colour("pale");
  path([...edge(1), ...edge(-1).reverse()]);
  pen.fill();
  pen.lineWidth = rem / 8;
  pen.strokeStyle = colour("blue");
  path(edge(0));
  pen.stroke();
  pen.strokeStyle = colour("amber");
  for (const { stage, trial } of shifts.filter((shift) => shift.trial >= first && ["confirmed", "retrained"].includes(shift.stage))) {
    pen.setLineDash(stage === "confirmed" ? [] : [rem / 3, rem / 3]);
    path([[trial, low], [trial, high]]);
    pen.stroke();
  }
  pen.textAlign = "center";
  for (const { trial, value } of chart) {
    const warned = shifts.some((shift) => shift.stage === "warning" && shift.trial === trial);
    pen.fillStyle = colour(warned ? "amber" : "ink");
    pen.fillText(warned ? "▲" : "●", x(trial), y(value));
  }
  pen.fillStyle = colour("soft");
  for (const [trial, words] of [[first, `${first + 1}`], [(first + last) / 2, "Trial"], [last, `${last + 1}`]]) {
    pen.fillText(words, x(trial), height - 0.6 * rem);
  }
}

$("practise").onclick = async () => {
  if (!presenting()) return present();
  await request("end");
  endCues();
};
$("practise-full").onclick = () => {
  fullScreen();
  if (!presenting()) present();
};
onChange(() => show({}, false));
$("thresholds").onsubmit = (event) => {
  event.preventDefault();
  request("threshold", { value: $("threshold").valueAsNumber / 100 });
};
$("freeze").onclick = () => request(state.status.adapting ? "freeze" : "thaw");
$("reset").onclick = () => askFirst("Undo all that the model has learnt since it was loaded?", "Undo it", () => request("reset"));
