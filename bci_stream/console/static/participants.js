// The lab's participants between sittings, and during a sitting only its own.

import { $, button, changed, element, percent, refill, setText, when } from "./dom.js";
import { request } from "./link.js";
import { asLastTime, taskOf } from "./models.js";
import { protocols } from "./protocol.js";
import { askFirst } from "./question.js";
import { SIDES, about, ensureScreen, job, onChange, openRecords, readSide, subject, who } from "./sitting.js";

const NOTHING = { participants: [], unassigned: [], starters: [] };
let lab = NOTHING;
let edits = 0;
let savedSide = null;

export function show({ streams }) {
  const code = subject();
  $("everyone").hidden = $("lab").hidden = $("deleting").hidden = Boolean(who.code);
  $("in-sitting").hidden = !who.code;
  $("person").hidden = !code;
  $("lab").hidden ||= Boolean(code);
  $("close-person").hidden = Boolean(who.code);
  setText("person-title", code ?? "");
  $("change-side").disabled = $("person-side").value === savedSide;
  $("delete").disabled = $("typed").value !== code;
  if (changed("lab", [code, who.code, !streams, edits]) && streams) read();
  if (changed("starter-task", protocols())) listTasks();
}

export const enter = () => (edits += 1);

async function read() {
  const person = subject() && (await about("sittings", { code: subject() }));
  if (person) $("person-side").value = savedSide = person.side;
  if (!who.code) lab = { ...NOTHING, ...(await about("participants")) };
  list();
}

function list() {
  const wanted = $("find").value.trim().toLowerCase();
  const people = lab.participants.filter(({ code }) => code.toLowerCase().includes(wanted));
  refill("people", people.map(personRow));
  setText("people-note", people.length ? "" : wanted ? "No code has those letters." : "Nobody yet. Add the first participant.");
  refill("unassigned", lab.unassigned.map(sessionItem), "None.");
  const { value } = $("assignee");
  $("assignee").replaceChildren(new Option("Choose…", ""), ...lab.participants.map(({ code }) => new Option(code, code, false, code === value)));
  const [newest] = lab.starters;
  setText("starters-note", newest ? `The newest is of ${when(newest.date)}: ${taskOf(newest)}.` : "With a starter, a newcomer needs no calibration. It takes two people's sittings.");
}

function personRow({ code, side, sittings, last }) {
  const begin = button("Begin sitting", `Begin sitting with ${code}`, () => choose(code), sittings ? "" : "primary");
  const again = sittings ? [button("Same as last time", `Same as last time with ${code}`, () => chooseAgain(code), "primary")] : [];
  const records = button("Records", `Records of ${code}`, () => open(code));
  const cells = [side === "none" ? "–" : side, String(sittings), last ? new Date(last).toLocaleDateString(undefined, { dateStyle: "medium" }) : "–"].map((text) => element("td", {}, text));
  const row = element("tr", {}, element("th", { scope: "row" }, code), ...cells, element("td", {}, ...again, begin, records));
  row.classList.toggle("current", code === who.opened);
  return row;
}

function sessionItem({ name, date, models, recording }) {
  const words = element("span", { title: name }, when(date), " ", element("small", {}, `${models} ${models === 1 ? "model" : "models"}`));
  return element("li", {}, words, recording ? element("small", {}, "being recorded") : button("Assign", `Assign ${name}`, () => assign(name)));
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

async function edit(action, fields) {
  const done = await request(action, fields);
  edits += 1;
  return done;
}

function assign(name) {
  if ($("assignee").reportValidity()) edit("assign", { name, code: $("assignee").value });
}

async function withNote(id, waiting, work, said) {
  setText(id, waiting);
  const result = await work;
  setText(id, result ? said(result) : "");
  edits += 1;
}

function closePerson() {
  openRecords(null);
  $("find").focus();
}

onChange(() => {
  if (who.code) lab = NOTHING;
  if (who.code) $("find").value = $("new-code").value = $("new-side").value = "";
  $("typed").value = "";
  setText("export-note", "");
  setText("starter-note", "");
  list();
});
for (const id of ["new-side", "person-side"]) $(id).append(...Object.entries(SIDES).map(([side, words]) => new Option(words, side)));
$("find").oninput = list;
$("close-person").onclick = closePerson;
$("change-side").onclick = () => {
  const [code, side] = [subject(), $("person-side").value];
  const question = `Set ${code} to “${SIDES[side]}”? This changes their cues, and how all their reports are labelled.`;
  askFirst(question, "Change it", () => edit("side", { code, side }).then(readSide));
};
$("newcomer").onsubmit = async (event) => {
  event.preventDefault();
  if (await edit("create", { code: $("new-code").value.trim(), side: $("new-side").value })) $("newcomer").reset();
};
$("deleting").onsubmit = async (event) => {
  event.preventDefault();
  if (await edit("delete", { code: subject(), typed: $("typed").value })) closePerson();
};
$("export").onclick = () => withNote("export-note", "Exporting…", job("export", { code: subject() }), ({ folder }) => `Exported to ${folder}`);
$("build-starter").onclick = () => {
  const building = job("starter", { classes: JSON.parse($("starter-task").value) });
  withNote("starter-note", "Building…", building, builtWords);
};

function builtWords({ people, accuracy, chance, usable }) {
  const score = `${percent(accuracy)} on people who were left out, where guessing reaches ${percent(chance)}`;
  return `${usable ? "" : "✕ Failed. "}Built from ${people} people. It scores ${score}.`;
}
