// Each sitting's report. Without a participant, that of the session, and where its files are.

import { $, button, element, refill, setText, when } from "./dom.js";
import { FramedPage } from "./framed.js";
import { readOnChange, request } from "./link.js";
import * as notes from "./notes.js";
import { askFirst } from "./question.js";
import { about, job, onChange, subject } from "./sitting.js";

const UNDER_WAY = "This sitting's report appears once its cues are paused or over.";
const report = new FramedPage("report");
let visits = 0;
let sessionReports = 0;
let busy = false;
let listed = { sittings: [], discarded: [] };
let chosen = null;
let recording = null;

export const enter = () => (visits += 1);
const isCurrent = ({ name }) => Boolean(recording?.endsWith(name));
const titleOf = ({ number }) => (number ? `Sitting ${number}` : "An empty sitting");
// Unless another is chosen, it is today's, or else the newest that counts.
const inView = ({ sittings } = listed) =>
  sittings.find(({ name }) => name === chosen) ?? sittings.find((own) => isCurrent(own) || !own.empty) ?? sittings[0];

export function show({ status, folder, sequence, revision, counts }) {
  const [code, sitting] = [subject(), inView()];
  const isCueing = ["running", "break"].includes(sequence?.state);
  const facts = [visits, status?.session, revision, folder, status?.model, counts, sequence?.done, sequence?.state];
  recording = folder;
  $("own-sittings").hidden = !code;
  $("own-session").hidden = Boolean(code);
  setText("sittings-title", code ? `Sittings of ${code}` : "");
  setText("folder", folder ?? "No session is being recorded.");
  $("make-report").disabled = busy || !status?.model;
  if (status) readOnChange("review", [code, facts, sessionReports], () => (code ? readSittings(code) : listFiles(folder)));
  // Making a report takes the processor from the decoder, and it would be out of date at once.
  const isOnHold = sitting && isCurrent(sitting) && isCueing;
  const address = sitting && !isOnHold ? `records/${code}/sittings/${encodeURIComponent(sitting.name)}` : null;
  if (!code) report.show(sessionReports ? "report" : null, sessionReports);
  else if (status) report.show(address, sitting && isCurrent(sitting) ? facts : facts.slice(0, 4));
  if (code) setText("report-note", address && !report.isCurrent ? "Making the report…" : "");
  setText("no-report", !code ? "The report covers the trials since the model was loaded." : isOnHold ? UNDER_WAY : "");
  $("no-report").hidden = !$("report").hidden;
  $("print-report").hidden = $("report").hidden;
  // A print dialog would hold up Stop.
  $("print-report").disabled = Boolean(status?.armed) || isCueing || !report.isCurrent || !notes.isSaved();
}

async function listFiles(folder) {
  const { files = [] } = (folder && (await about("list"))) || {};
  refill("files", files.map((name) => element("li", {}, name)));
}

async function readSittings(code) {
  const readAt = notes.version();
  const found = await about("sittings", { code });
  if (!found?.sittings) return;
  listed = found;
  list(readAt);
}

function list(readAt) {
  const [code, sitting] = [subject(), inView()];
  const row = (own, remark, control) => {
    const words = element("span", {}, element("b", {}, titleOf(own)), element("small", {}, remark));
    control.dataset.key = own.name;
    return element("li", { className: own === sitting ? "current" : "" }, words, control);
  };
  const kept = listed.sittings.map((own) => row(own, isCurrent(own) ? "This one" : when(own.date), button("Open", `Open ${titleOf(own)}`, () => choose(own))));
  const discarded = listed.discarded.map((own) => row(own, `Discarded · ${when(own.date)}`, button("Restore", `Restore ${titleOf(own)}`, () => restore(own))));
  refill("sittings", [...kept, ...discarded], "None yet.");
  notes.edit(sitting ? { code, name: sitting.name, text: sitting.note } : null, sitting && titleOf(sitting), readAt);
  setText("discard", sitting ? `Discard ${titleOf(sitting).toLowerCase()}…` : "");
}

// Its note is read anew, since the list's copy may be from before the last edit.
function choose({ name }) {
  chosen = name;
  if (name !== $("sittings").querySelector(".current button")?.dataset.key) notes.edit(null);
  visits += 1;
}

async function restore(sitting) {
  if (await request("restore", { code: subject(), name: sitting.name })) choose(sitting);
}

onChange(() => {
  [chosen, sessionReports, listed] = [null, 0, { sittings: [], discarded: [] }];
  visits += 1;
  notes.edit(null);
  report.show(null);
  for (const id of ["sittings", "files", "folder", "sittings-title", "report-note", "discard"]) $(id).replaceChildren();
});
$("discard").onclick = () => {
  const [code, sitting] = [subject(), inView()];
  const question = `Discard ${titleOf(sitting).toLowerCase()}${isCurrent(sitting) ? ", and end it" : ""}? It will no longer count, nor will its models be offered. It can be restored here.`;
  askFirst(question, "Discard it", () => request("discard", { code, name: sitting.name }));
};
$("print-report").onclick = () => report.print();
$("make-report").onclick = async () => {
  busy = true;
  setText("report-note", "Evaluating the recording…");
  const made = (await request("disarm")) && (await job("report"));
  busy = false;
  setText("report-note", made ? "" : "No report could be made.");
  if (made) sessionReports += 1;
};
