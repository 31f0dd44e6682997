// One participant's figures across their sittings: a framed page, its print and its CSV.

import { $, changed, frame, setText } from "./dom.js";
import { job, onChange, subject } from "./sitting.js";

let made = 0;
let busy = false;

export function show({ status, sequence }) {
  const code = subject();
  // A job shares the processor with the decoder, and a print dialog would hold up Stop.
  const underWay = Boolean(status?.armed || ["running", "break"].includes(sequence?.state));
  const shown = !$("progress-page").hidden;
  $("no-progress").hidden = Boolean(code);
  $("update-progress").disabled = !code || !status;
  $("print").disabled = !shown || underWay;
  $("csv").hidden = !shown;
  if (status && !underWay && changed("progress", [code, sequence?.done]) && code) update();
}

async function update() {
  if (busy) return;
  const code = subject();
  busy = true;
  setText("progress-note", "Reading the sittings…");
  const result = await job("progress", { code });
  if (code !== subject()) return;
  busy = false;
  setText("progress-note", result ? "" : "No progress could be shown.");
  if (!result) return;
  frame("progress-page", `records/${code}/progress.html?${++made}`);
  $("csv").href = `records/${code}/progress.csv`;
}

onChange(() => {
  busy = false;
  changed("progress", null);
  frame("progress-page", null);
  $("csv").removeAttribute("href");
  setText("progress-note", "");
});
$("update-progress").onclick = update;
$("print").onclick = () => $("progress-page").contentWindow.print();
