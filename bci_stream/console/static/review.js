// Each sitting's report. Without a participant, that of the session, and where its files are.

import { $, button, changed, element, frame, refill, setText, when } from "./dom.js";
import { request } from "./link.js";
import { about, job, onChange, subject } from "./sitting.js";

let reports = 0;
let busy = false;
let opened = null;

export const enter = () => (reports += 1);

export function show({ status, folder }) {
  const code = subject();
  $("own-sittings").hidden = !code;
  $("own-session").hidden = Boolean(code);
  setText("sittings-title", code ? `Sittings of ${code}` : "");
  setText("folder", folder ?? "No session is being recorded.");
  setText("no-report", code ? "Choose a sitting. Its report counts what happened in it." : "The report covers the trials since the model was loaded.");
  $("make-report").disabled = busy || !status?.model;
  if (changed("files", [code, folder, reports, status?.model])) code ? listSittings(code, folder) : listFiles(folder);
}

async function listFiles(folder) {
  const { files = [] } = (folder && (await about("list"))) || {};
  refill("files", files.map((name) => element("li", {}, name)));
}

async function listSittings(code, folder) {
  const { sittings = [] } = (await about("sittings", { code })) ?? {};
  const items = sittings.map(({ name, date, has_report }, index) => {
    const title = `Sitting ${sittings.length - index}`;
    const words = element("span", {}, element("b", {}, title), element("small", {}, folder?.endsWith(name) ? "This one" : when(date)));
    const making = has_report ? "Make again" : "Make report";
    const buttons = [button(making, `${making}: ${title}`, () => make(code, name))];
    buttons[0].dataset.key = name;
    if (has_report) buttons.unshift(button("Open", `Open ${title}`, () => open(code, name)));
    return element("li", { className: name === opened ? "current" : "" }, words, element("span", { className: "buttons" }, ...buttons));
  });
  refill("sittings", items, "None yet.");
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
  opened = null;
  reports += 1;
  display(null);
  for (const id of ["sittings", "files", "folder", "sittings-title", "report-note"]) $(id).replaceChildren();
});
$("make-report").onclick = async () => {
  busy = true;
  setText("report-note", "Evaluating the recording…");
  const made = (await request("disarm")) && (await job("report"));
  busy = false;
  setText("report-note", made ? "" : "No report could be made.");
  if (made) display("report");
};
