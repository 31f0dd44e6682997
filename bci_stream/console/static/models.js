// The participant's earlier models and the lab's starters, each one click from use.

import { $, button, element, percent, refill, when } from "./dom.js";
import { readOnChange, request } from "./link.js";
import { about, onChange, who } from "./sitting.js";

const KINDS = { calibration: "Calibration", adapted: "Adapted", starter: "Starter" };
const ticked = new Set();
let visits = 0;
let knownStarters = [];

export const taskOf = ({ classes, self_paced }) => `${classes.join(" / ")}${self_paced ? ", self-paced" : ""}`;
const isOtherHand = ({ side }) => [side, who.side].toSorted().join() === "left,right";
export const history = () => [...ticked];
export const enter = () => (visits += 1);

export const starterFor = (classes) =>
  knownStarters.find((own) => !own.error && !own.self_paced && own.classes.toSorted().join() === classes.toSorted().join())?.path;

// Their adapted model and their difficulty. The protocol is offered as they last had it anyway.
export async function asLastTime() {
  if (await request("as-last-time")) location.hash = "#run";
}

export async function use(path) {
  if (await request("load", { text: path })) location.hash = "#run";
}

export function tick(paths) {
  for (const path of paths) ticked.add(path);
  visits += 1;
}

export function show({ status, folder, revision }, newest) {
  if (status) readOnChange("models", [who.code, who.side, folder, status.model, revision, newest, visits], () => read(folder, status.model));
}

async function read(folder, loaded) {
  const { models = [], starters = [] } = (await about("models")) ?? {};
  knownStarters = starters;
  const yesterday = models.find((own) => own.kind === "adapted" && own.usable && !isOtherHand(own) && !folder?.endsWith(own.sitting));
  const suggested = who.code && !loaded && (yesterday ?? (models.length ? null : starters.find(({ usable }) => usable)));
  const row = (model) => item(model, model === suggested, model.path === loaded);
  refill("earlier", models.map(row), "None yet.");
  refill("starters", starters.map(row), "None yet. Build one between sittings.");
}

function item(model, suggested, inUse) {
  const { path, kind, date, accuracy, usable, people, error } = model;
  const title = `${KINDS[kind]}, ${when(date)}`;
  const box = element("input", { type: "checkbox", checked: ticked.has(path), disabled: Boolean(error), ariaLabel: `Train with ${title}` });
  box.dataset.key = `tick ${path}`;
  box.onchange = () => (box.checked ? ticked.add(path) : ticked.delete(path));
  const score = `${kind !== "adapted" ? "" : people ? "from a starter, " : "began at "}${percent(accuracy)}${kind === "starter" ? ` in ${people} people` : ""}`;
  const hand = isOtherHand(model) ? ` · ▲ for the ${model.side} hand` : "";
  const fault = error ? [element("details", {}, element("summary", {}, "Details"), error)] : [];
  const detail = error ? "✕ It cannot be used." : `${taskOf(model)}${hand} · ${usable ? score : `✕ Failed: ${percent(accuracy)}, no better than chance`}`;
  const words = element("span", {}, element("b", {}, inUse ? `${title} · in use` : title), element("small", {}, detail));
  const load = Object.assign(button("Use", `Use ${title}`, () => use(path), suggested ? "primary" : ""), { disabled: Boolean(error) });
  load.dataset.key = path;
  return element("li", { className: usable ? "" : "failed" }, element("label", {}, box, words), ...fault, load);
}

$("as-last-time").onclick = asLastTime;
onChange(() => {
  ticked.clear();
  $("earlier").replaceChildren();
  visits += 1;
});
