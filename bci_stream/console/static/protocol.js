// The protocol's strip: choose and begin one, then follow it from any view. The server runs it.

import { offerToArm } from "./arming.js";
import { $, changed, setText } from "./dom.js";
import { readOnChange, request } from "./link.js";
import { askFirst } from "./question.js";
import { about, onChange, who } from "./sitting.js";

const STATES = { running: "▶ Running", paused: "❚❚ Paused", break: "● Break", finished: "✓ Finished", "cut-short": "▲ Cut short" };
const SAID_MS = 6000;
let known = [];
let sequence = null;
let calibrating = false;
let visits = 0;
let lastTime = null;
let isSelfPaced = false;
let fading;

export const protocols = () => known;
export const enter = () => (visits += 1);
const isOver = () => !sequence || sequence.state === "finished" || sequence.state === "cut-short";
// A cued break ends by itself, so it can be paused or skipped. A self-paced one waits for Resume.
const isTimedBreak = () => sequence.state === "break" && (sequence.calibrating || !isSelfPaced);
const canResume = () => sequence.state !== "running" && !isTimedBreak();

export function show(state, ready, view) {
  const { status, task } = state;
  sequence = state.sequence ?? null;
  calibrating = view === "calibrate";
  isSelfPaced = Boolean(task?.self_paced);
  if (changed("protocols", [!state.folder, !status, visits]) && status) read();
  $("chooser").hidden = !(isOver() && (calibrating || view === "run"));
  $("sequence").hidden = !sequence || (sequence.state === "finished" && ($("chooser").hidden || sequence.calibrating !== calibrating));
  if (sequence) showSequence(ready);
  if (changed("task", [task?.classes, task?.self_paced, known]) && task) preferFitting(task);
  if (status) readOnChange("last-time", [who.code, state.folder, known, state.revision], readLastTime);
  const chosen = followChoice();
  const minutes = chosen && !chosen.error ? `, ${estimate(chosen)} min` : "";
  setText("start", `${calibrating ? "Begin calibration" : "Begin therapy"}${minutes}`);
  $("start").disabled = !ready || !chosen || Boolean(chosen.error) || !(calibrating || task);
  setText("protocol-about", chosen?.error ? "This protocol cannot be used. Your technician will find why under Details." : (calibrating || task ? (chosen?.about ?? "") : "First calibrate, or use an earlier model or a starter."));
  $("protocol-fault").hidden = !chosen?.error;
  setText("protocol-error", chosen?.error ?? "");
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
  const isNews = changed("last-time", [who.code, lastTime?.protocol, known]);
  if (isNews && known.some(({ name }) => name === lastTime?.protocol)) $("protocol").value = lastTime.protocol;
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
  $("skip").hidden = !isTimedBreak() || sequence.in_page;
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
const goOn = () => (sequence.calibrating ? resume() : offerToArm("Resume", resume));

onChange(enter);
$("protocol").onchange = followChoice;
$("chooser").onsubmit = (event) => {
  event.preventDefault();
  if (!calibrating) return offerToArm("Begin", start);
  if (!(sequence?.trainable && sequence.state === "cut-short")) return start();
  const question = `The last calibration was ended after ${sequence.done} trials. If you begin anew, they are kept, and you can train on them too.`;
  askFirst(question, "Begin anew", start, ["Continue that one", resume]);
};
$("pause").onclick = () => {
  if (!canResume()) request("pause");
  else goOn();
};
$("skip").onclick = goOn;
$("repeat").onclick = async () => {
  const { trials } = (await request("repeat", { also_finished: true })) ?? {};
  if (!trials) return;
  setText("sequence-said", ` · ✓ ${trials.length > 1 ? "Trials" : "Trial"} ${trials.join(" and ")} will be repeated`);
  clearTimeout(fading);
  fading = setTimeout(() => setText("sequence-said", ""), SAID_MS);
};
$("end").onclick = () => askFirst("End this protocol? Its finished trials are kept.", "End it", () => request("end"));
