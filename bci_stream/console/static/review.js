// Step 4: the session's report, and where its files are.

import { $, changed, element, setText } from "./dom.js";
import { request } from "./link.js";

let reports = 0;
let busy = false;

export function show({ status, folder }) {
  setText("folder", folder ?? "No session is being recorded.");
  $("make-report").disabled = busy || !status?.model;
  if (changed("files", [folder, reports, status?.model])) listFiles(folder);
}

async function listFiles(folder) {
  const { files = [] } = (folder && (await request("list"))) || {};
  $("files").replaceChildren(...files.map((name) => element("li", {}, name)));
}

$("make-report").onclick = async () => {
  busy = true;
  setText("report-note", "Evaluating the recording…");
  const made = (await request("disarm")) && (await request("report"));
  busy = false;
  setText("report-note", made ? "" : "No report could be made.");
  if (!made) return;
  $("report").src = `report?${++reports}`;
  $("report").hidden = false;
  $("no-report").hidden = true;
};
