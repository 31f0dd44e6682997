// One participant's figures across their sittings: a framed page, its print and its CSV.

import { $, setText } from "./dom.js";
import { FramedPage } from "./framed.js";
import { onChange, subject } from "./sitting.js";

const page = new FramedPage("progress-page");
let visits = 0;

export const enter = () => (visits += 1);

export function show({ status, sequence, revision, counts }) {
  const code = subject();
  // Making the page takes the processor from the decoder, and it would be out of date at once.
  const isCueing = ["running", "break"].includes(sequence?.state);
  const address = code && !isCueing ? `records/${code}/progress.html` : null;
  if (status) page.show(address, [visits, status.session, revision, counts, sequence?.done]);
  const waiting = isCueing ? "Progress appears once the cues are paused or over." : "Reading the sittings…";
  setText("progress-note", code && !page.isCurrent ? waiting : "");
  $("no-progress").hidden = Boolean(code);
  // A print dialog would hold up Stop.
  $("print").disabled = !page.isCurrent || Boolean(status?.armed);
  $("csv").hidden = !page.isCurrent;
  if (code) $("csv").href = `records/${code}/progress.csv`;
}

onChange(() => {
  page.show(null);
  $("csv").removeAttribute("href");
});
$("print").onclick = () => page.print();
