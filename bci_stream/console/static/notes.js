// @ts-check
// The operator's note on a sitting. It saves itself, and outlasts a reload until it is saved.

import { $, control, setText } from "./dom.js";
import { ask } from "./link.js";

/** @typedef {{ code: string, name: string, text: string }} Note `name` is the sitting's folder's. */

const STORE = "unsaved notes";
const TYPING_MS = 500;
const RETRY_MS = 3000;
/** @type {Note[]} */
let unsaved = JSON.parse(sessionStorage.getItem(STORE) ?? "[]");
/** @type {Note | null} */
let inView = null;
let dueAt = 0;
let isSaving = false;
let edits = 0;

/** @type {(one: Note, other: Note | null) => boolean} */
const isSameSitting = (one, other) => one.code === other?.code && one.name === other.name;

/** @param {Note[]} notes */
function keep(notes) {
  unsaved = notes;
  edits += 1;
  sessionStorage.setItem(STORE, JSON.stringify(notes));
}

/** A note that was read from the records is out of date if this has changed since it was asked for. */
export const version = () => edits;
export const isSaved = () => !unsaved.some((own) => isSameSitting(own, inView));

/**
 * @param {Note | null} note As the records have it.
 * @param {string} title
 * @param {number} readAt The `version` when it was asked for.
 */
export function edit(note, title = "", readAt = edits) {
  const isSame = note && isSameSitting(note, inView);
  inView = note;
  $("noting").hidden = !note;
  setText("note-title", note ? `Note on ${title.toLowerCase()}` : "");
  if (!isSame) setText("note-state", isSaved() ? "It saves itself" : "Not saved yet");
  else if (readAt !== edits) return;
  const text = (unsaved.find((own) => isSameSitting(own, note)) ?? note)?.text ?? "";
  // The records drop the space that the operator may just have typed.
  if (control("note").value.trim() !== text.trim()) control("note").value = text;
}

export async function save() {
  if (isSaving) return;
  isSaving = true;
  dueAt = performance.now() + RETRY_MS;
  for (const note of unsaved) {
    const { error, words = error } = await ask("note", note);
    if (!error) keep(unsaved.filter((own) => own !== note));
    if (isSameSitting(note, inView)) setText("note-state", error ? `Not saved yet. ${words}` : isSaved() ? "Saved" : "Saving…");
  }
  isSaving = false;
}

/** @param {import("./state.js").State} state */
export function retry({ status }) {
  if (status && unsaved.length && performance.now() > dueAt) save();
}

/** @param {string} code */
export const forget = (code) => keep(unsaved.filter((own) => own.code !== code));

$("note").oninput = () => {
  if (!inView) return;
  keep([...unsaved.filter((own) => !isSameSitting(own, inView)), { ...inView, text: control("note").value }]);
  dueAt = performance.now() + TYPING_MS;
  setText("note-state", "Saving…");
};
$("note").onblur = save;
