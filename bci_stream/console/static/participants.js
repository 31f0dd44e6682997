// The lab's participants between sittings, and during a sitting only its own.

import { $, button, changed, element, percent, refill, setText, when } from "./dom.js";
import { readOnChange, request } from "./link.js";
import { asLastTime, taskOf } from "./models.js";
import * as notes from "./notes.js";
import { protocols } from "./protocol.js";
import { askFirst } from "./question.js";
import { SIDES, about, ensureScreen, job, onChange, openRecords, subject, who } from "./sitting.js";

const NOTHING = { participants: [], unassigned: [], starters: [] };
let lab = NOTHING;
let visits = 0;
let savedSide = null;

export function show({ streams, status, revision }) {
  const code = subject();
  $("everyone").hidden = $("lab").hidden = $("deleting").hidden = Boolean(who.code);
  $("in-sitting").hidden = !who.code;
  $("person").hidden = !code;
  $("lab").hidden ||= Boolean(code);
  $("close-person").hidden = Boolean(who.code);
  setText("person-title", code ?? "");
  $("change-side").disabled = $("person-side").value === savedSide;
  $("delete").disabled = $("typed").value !== code;
  if (streams && code) readOnChange("person", [code, status.session, revision, visits], readPerson);
  if (streams && !who.code) readOnChange("lab", [status.session, revision, visits], readLab);
  if (changed("starter-task", protocols())) listTasks();
}

export const enter = () => (visits += 1);

async function readPerson() {
  const person = await about("sittings", { code: subject() });
  if (!person) return;
  if (person.side !== savedSide) $("person-side").value = savedSide = person.side;
  $("export-outdated").hidden = !person.is_export_outdated;
  if (person.is_export_outdated) setText("export-note", "");
}

async function readLab() {
  const found = await request("participants");
  if (found?.participants && !who.code) lab = found;
  const isGone = who.opened && lab === found && !lab.participants.some(({ code }) => code === who.opened);
  if (isGone) openRecords(null);
  list();
}

function list() {
  const wanted = $("find").value.trim().toLowerCase();
  const people = lab.participants.filter(({ code }) => code.toLowerCase().includes(wanted));
  refill("people", people.map(personRow));
  setText("people-note", people.length ? "" : lab === NOTHING ? "Reading the list…" : wanted ? "No code has those letters." : "Nobody yet. Add the first participant.");
  refill("unassigned", lab.unassigned.map(sessionItem), "None.");
  const { value } = $("assignee");
  $("assignee").replaceChildren(new Option("Choose…", ""), ...lab.participants.map(({ code }) => new Option(code, code, false, code === value)));
  refill("lab-starters", lab.starters.map(starterItem), "With a starter, a newcomer needs no calibration. It takes two people's sittings.");
}

function starterItem(starter) {
  const { path, date, people, left_out, error } = starter;
  const without = left_out.length ? ` Without ${left_out.join(", ")}, who had too few usable trials.` : "";
  const detail = error ? "✕ It cannot be used." : `${taskOf(starter)}, from ${people} people.${without}`;
  const remove = () => askFirst("Remove this starter? Models that began from it are kept.", "Remove it", () => request("remove-starter", { text: path }));
  return element("li", {}, element("span", {}, element("b", {}, when(date)), element("small", {}, detail)), button("Remove…", `Remove the starter of ${when(date)}`, remove));
}

function personRow({ code, side, sittings, last, has_had_therapy }) {
  const begin = button("Begin sitting", `Begin sitting with ${code}`, () => choose(code), has_had_therapy ? "" : "primary");
  const again = has_had_therapy ? [button("Same as last time", `Same as last time with ${code}`, () => chooseAgain(code), "primary")] : [];
  const records = button("Records", `Records of ${code}`, () => open(code));
  const cells = [side === "none" ? "–" : side, String(sittings), last ? new Date(last).toLocaleDateString(undefined, { dateStyle: "medium" }) : "–"].map((text) => element("td", {}, text));
  const row = element("tr", {}, element("th", { scope: "row" }, code), ...cells, element("td", {}, ...again, begin, records));
  row.classList.toggle("current", code === who.opened);
  return row;
}

function sessionItem({ name, date, models, recording }) {
  const words = element("span", {}, when(date), " ", element("small", {}, `${models} ${models === 1 ? "model" : "models"}`));
  return element("li", {}, words, recording ? element("small", {}, "being recorded") : button("Assign", `Assign the session of ${when(date)}`, () => assign(name)));
}

function listTasks() {
  const cued = protocols().filter(({ error, self_paced }) => !error && !self_paced);
  const tasks = new Map(cued.map((protocol) => [taskOf(protocol), JSON.stringify(protocol.classes)]));
  $("starter-task").replaceChildren(...[...tasks].map(([words, classes]) => new Option(words, classes)));
}

async function choose(code) {
  if (await request("choose", { code })) location.hash = "#connect";
}

async function chooseAgain(code) {
  ensureScreen();
  if (!(await request("choose", { code }))) return;
  location.hash = "#calibrate"; // where to go on, if their model cannot be used
  asLastTime();
}

function open(code) {
  openRecords(code);
  $("person").hidden = false;
  $("person-side").focus();
}

function assign(name) {
  if ($("assignee").reportValidity()) request("assign", { name, code: $("assignee").value });
}

async function withNote(id, waiting, work, said) {
  setText(id, waiting);
  const result = await work;
  setText(id, result ? said(result) : "");
}

function closePerson() {
  openRecords(null);
  $("find").focus();
}

onChange(() => {
  if (who.code) lab = NOTHING;
  if (who.code) $("find").value = $("new-code").value = $("new-side").value = "";
  $("typed").value = "";
  $("export-outdated").hidden = true;
  savedSide = null;
  visits += 1;
  setText("export-note", "");
  setText("starter-note", "");
  list();
});
for (const id of ["new-side", "person-side"]) $(id).append(...Object.entries(SIDES).map(([side, words]) => new Option(words, side)));
$("find").oninput = list;
$("close-person").onclick = closePerson;
$("change-side").onclick = () => {
  const [code, side] = [subject(), $("person-side").value];
  const question = `Set ${code} to “${SIDES[side]}”? Their cues follow it. Earlier sittings keep their side, unless it was entered wrongly.`;
  const set = (corrects) => () => request("side", { code, side, corrects });
  askFirst(question, "Change it from now on", set(false), ["Correct earlier sittings too", set(true)]);
};
$("newcomer").onsubmit = async (event) => {
  event.preventDefault();
  if (await request("create", { code: $("new-code").value.trim(), side: $("new-side").value })) $("newcomer").reset();
};
$("deleting").onsubmit = async (event) => {
  event.preventDefault();
  const code = subject();
  if (!(await request("delete", { code, typed: $("typed").value }))) return;
  notes.forget(code);
  closePerson();
};
$("export").onclick = () => withNote("export-note", "Exporting…", job("export", { code: subject() }), () => "✓ Exported, into “bids” in their folder.");
$("build-starter").onclick = () => {
  const building = job("starter", { classes: JSON.parse($("starter-task").value) });
  withNote("starter-note", "Building…", building, builtWords);
};

function builtWords({ people, accuracy, chance, usable }) {
  const score = `${percent(accuracy)} on people whom it had not seen, where luck alone can score up to ${percent(chance)}`;
  return `${usable ? "" : "✕ Failed. "}Built from ${people} people. It scores ${score}.`;
}
