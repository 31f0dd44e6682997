// Each sitting's report. Without a participant, that of the session, and where its files are.

import { $, button, changed, element, frame, refill, setText, when } from "./dom.js";
import { request } from "./link.js";
import * as notes from "./notes.js";
import { about, job, onChange, subject } from "./sitting.js";

let reports = 0;
let busy = false;
let opened = null;
let noted = null;

export const enter = () => (reports += 1);

export function show({ status, folder, sequence }) {
  const code = subject();
  $("own-sittings").hidden = !code;
  $("own-session").hidden = Boolean(code);
  setText("sittings-title", code ? `Sittings of ${code}` : "");
  setText("folder", folder ?? "No session is being recorded.");
  setText("no-report", code ? "Choose a sitting. Its report counts what happened in it." : "The report covers the trials since the model was loaded.");
  $("print-report").hidden = $("report").hidden;
  // A print dialog would hold up Stop.
  $("print-report").disabled = Boolean(status?.armed || ["running", "break"].includes(sequence?.state));
  $("make-report").disabled = busy || !status?.model;
  if (changed("files", [code, folder, reports, status?.model])) code ? listSittings(code, folder) : listFiles(folder);
}

async function listFiles(folder) {
  const { files = [] } = (folder && (await about("list"))) || {};
  refill("files", files.map((name) => element("li", {}, name)));
}

async function listSittings(code, folder) {
  const { sittings = [] } = (await about("sittings", { code })) ?? {};
  const counted = sittings.filter(({ name, empty }) => !empty || folder?.endsWith(name));
  const items = sittings.map((sitting, index) => {
    const { name, date, has_report, note } = sitting;
    const isCurrent = Boolean(folder?.endsWith(name));
    const title = counted.includes(sitting) ? `Sitting ${counted.length - counted.indexOf(sitting)}` : "An empty sitting";
    const words = element("span", {}, element("b", {}, title), element("small", {}, isCurrent ? "This one" : when(date)));
    const edit = () => editNote({ code, name, title, note, isCurrent });
    if (!index && !sittings.some((own) => own.name === noted)) edit();
    const making = has_report ? "Make again" : "Make report";
    const buttons = [button(making, `${making}: ${title}`, () => make(code, name))];
    buttons[0].dataset.key = name;
    if (has_report) buttons.unshift(button("Open", `Open ${title}`, () => open(code, name)));
    buttons.push(button("Note", `Note on ${title}`, () => (edit(), $("note").focus())));
    return element("li", { className: name === opened ? "current" : "" }, words, element("span", { className: "buttons" }, ...buttons));
  });
  refill("sittings", items, "None yet.");
  if (!items.length) notes.edit(null);
}

function editNote(sitting) {
  noted = sitting.name;
  notes.edit(sitting, (isDiscarded) => {
    reports += 1;
    if (sitting.name === opened) isDiscarded ? display(null) : make(sitting.code, sitting.name);
  });
}

function open(code, name) {
  opened = name;
  display(`records/${code}/sittings/${encodeURIComponent(name)}`);
}

function display(address) {
  frame("report", address && `${address}?${++reports}`);
  $("no-report").hidden = Boolean(address);
}

async function make(code, name) {
  setText("report-note", "Making the report…");
  const made = await job("sitting-report", { code, name });
  setText("report-note", made || code !== subject() ? "" : "No report could be made.");
  if (made) open(code, name);
}

onChange(() => {
  opened = noted = null;
  notes.edit(null);
  reports += 1;
  display(null);
  for (const id of ["sittings", "files", "folder", "sittings-title", "report-note"]) $(id).replaceChildren();
});
$("print-report").onclick = () => $("report").contentWindow.print();
$("make-report").onclick = async () => {
  busy = true;
  setText("report-note", "Evaluating the recording…");
  const made = (await request("disarm")) && (await job("report"));
  busy = false;
  setText("report-note", made ? "" : "No report could be made.");
  if (made) display("report");
};
