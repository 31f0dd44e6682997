// The protocol's strip: choose and begin one, then follow it from any view. The server runs it.

import { offerToArm } from "./arming.js";
import { $, changed, setText } from "./dom.js";
import { request } from "./link.js";
import { askFirst } from "./question.js";
import { about, onChange, who } from "./sitting.js";

const STATES = { running: "▶ Running", paused: "❚❚ Paused", break: "● Break", finished: "✓ Finished", "cut-short": "▲ Cut short" };
let known = [];
let sequence = null;
let calibrating = false;
let visits = 0;
let lastTime = null;

export const protocols = () => known;
export const enter = () => (visits += 1);
const isOver = () => !sequence || sequence.state === "finished" || sequence.state === "cut-short";
const canResume = () => sequence.state !== "running";

export function show(state, ready, view) {
  const { status, task } = state;
  sequence = state.sequence ?? null;
  calibrating = view === "calibrate";
  if (changed("protocols", [!state.folder, !status, visits]) && status) read();
  $("chooser").hidden = !(isOver() && (calibrating || view === "run"));
  $("sequence").hidden = !sequence || (sequence.state === "finished" && ($("chooser").hidden || sequence.calibrating !== calibrating));
  if (sequence) showSequence(ready);
  if (changed("task", [task?.classes, task?.self_paced, known]) && task) preferFitting(task);
  if (changed("last-time", [who.code, state.folder, known])) readLastTime();
  const chosen = followChoice();
  const minutes = chosen && !chosen.error ? `, ${estimate(chosen)} min` : "";
  setText("start", `${calibrating ? "Begin calibration" : "Begin therapy"}${minutes}`);
  $("start").disabled = !ready || !chosen || Boolean(chosen.error) || !(calibrating || task);
  setText("protocol-about", chosen?.error ?? (calibrating || task ? (chosen?.about ?? "") : "First calibrate, or use an earlier model or a starter."));
}

const usualSizes = (chosen) => (calibrating ? [chosen.calibration_runs, chosen.calibration_trials] : [chosen.runs, chosen.trials]);
const sizes = () => ({ runs: $("runs").valueAsNumber, trials: $("trials").valueAsNumber });

function followChoice() {
  const chosen = known.find(({ name }) => name === $("protocol").value);
  if (changed("sizes", [chosen, calibrating, lastTime])) fillSizes(chosen);
  return chosen;
}

function fillSizes(chosen) {
  const isAsLastTime = !calibrating && chosen && chosen.name === lastTime?.protocol;
  const [runs = "", trials = ""] = isAsLastTime ? [lastTime.runs, lastTime.trials] : chosen ? usualSizes(chosen) : [];
  [$("runs").value, $("trials").value] = [runs, trials];
  $("trials").parentElement.hidden = Boolean(chosen?.self_paced) && !calibrating;
}

function estimate(chosen) {
  const [usualRuns, usualTrials] = usualSizes(chosen);
  const share = (sizes().runs * sizes().trials) / (usualRuns * usualTrials);
  return Math.ceil((calibrating ? chosen.calibration_minutes : chosen.minutes) * (share || 1));
}

// A returning participant's protocol is offered first, as they last had it.
async function readLastTime() {
  lastTime = (who.code && (await about("last-time"))?.last_time) || null;
  if (known.some(({ name }) => name === lastTime?.protocol)) $("protocol").value = lastTime.protocol;
  $("as-last-time").hidden = !lastTime?.model;
}

function showSequence(ready) {
  const { protocol, state, why, run, runs, done, total, screen, trainable } = sequence;
  const cutShort = state === "cut-short";
  $("sequence").className = `strip ${state}`;
  setText("sequence-state", STATES[state]);
  setText("sequence-count", `${sequence.calibrating ? "Calibration" : "Therapy"}, ${protocol} · run ${run} of ${runs} · ${done} of ${total} trials`);
  if (changed("sequence-bar", [done, total])) Object.assign($("sequence-bar"), { max: total || 1, value: done });
  const unseen = !screen && !isOver() && "The participant's screen is not open.";
  setText("sequence-why", [why, unseen].filter(Boolean).join(" "));
  $("pause").hidden = sequence.in_page || (isOver() && !cutShort);
  $("pause").disabled = canResume() && !ready;
  $("pause").classList.toggle("primary", canResume());
  setText("pause", cutShort ? "Continue" : canResume() ? "Resume" : "Pause");
  $("repeat").hidden = $("end").hidden = isOver();
  $("train-as-is").hidden = !(cutShort && sequence.calibrating);
  $("train-as-is").disabled = !trainable;
}

async function read() {
  known = (await request("protocols"))?.protocols ?? known;
  const { value } = $("protocol");
  if (!changed("protocol", known)) return;
  $("protocol").replaceChildren(...known.map(({ name, error }) => new Option(error ? `✕ ${name}` : name, name, false, name === value)));
}

function preferFitting(task) {
  const key = ({ classes, self_paced }) => JSON.stringify([classes?.toSorted(), self_paced]);
  const fitting = known.filter((protocol) => key(protocol) === key(task)).map(({ name }) => name);
  if (fitting.length && !fitting.includes($("protocol").value)) $("protocol").value = fitting[0];
}

async function start() {
  if (!(await request("start", { text: $("protocol").value, calibrate: calibrating, ...sizes() }))) return false;
  $("sequence").hidden = $("pause").hidden = false;
  $("pause").focus();
  return true;
}

const resume = () => request("resume");

onChange(enter);
$("protocol").onchange = followChoice;
$("chooser").onsubmit = (event) => {
  event.preventDefault();
  if (calibrating) start();
  else offerToArm("Begin", start);
};
$("pause").onclick = () => {
  if (!canResume()) request("pause");
  else if (sequence.calibrating) resume();
  else offerToArm("Resume", resume);
};
$("repeat").onclick = () => request("repeat");
$("end").onclick = () => askFirst("End this protocol? Its finished trials are kept.", "End it", () => request("end"));
