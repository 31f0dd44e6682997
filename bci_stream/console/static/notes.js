// @ts-check
// The operator's note on a sitting, and discarding a sitting.

import { $, control, setText } from "./dom.js";
import { request } from "./link.js";
import { askFirst } from "./question.js";

/**
 * @typedef {object} Sitting
 * @property {string} code
 * @property {string} name Its folder's.
 * @property {string} title
 * @property {string} note
 * @property {boolean} isCurrent
 */

/**
 * @param {Sitting | null} sitting
 * @param {(isDiscarded: boolean) => void} onChange
 */
export function edit(sitting, onChange = () => {}) {
  $("noting").hidden = !sitting;
  control("note").value = sitting?.note ?? "";
  setText("note-state", "");
  setText("note-title", sitting ? `Note on ${sitting.title.toLowerCase()}` : "");
  if (!sitting) return;
  const { code, name, title, isCurrent } = sitting;
  $("note").oninput = () => setText("note-state", "Not saved yet");
  $("noting").onsubmit = async (event) => {
    event.preventDefault();
    if (!(await request("note", { code, name, text: control("note").value }))) return;
    setText("note-state", "Saved");
    onChange(false);
  };
  const question = `Discard ${title.toLowerCase()}${isCurrent ? ", and end it" : ""}? It will no longer count, nor will its models be offered.`;
  $("discard").onclick = () => askFirst(question, "Discard it", async () => (await request("discard", { code, name })) && onChange(true));
}
