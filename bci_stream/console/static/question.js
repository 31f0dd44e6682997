// A question under the header. A dialog would block Stop, and confirm() would freeze the page.

import { $, setText } from "./dom.js";

let asker = null;

// `other` is a second way to go on: its words, and what it does.
/** @param {[string, () => unknown] | null} other */
export function askFirst(question, yes, proceed, other = null) {
  asker = document.activeElement;
  setText("question-text", question);
  for (const [id, [words, action]] of [["question-yes", [yes, proceed]], ["question-other", other ?? []]]) {
    setText(id, words ?? "");
    $(id).hidden = !words;
    $(id).onclick = () => {
      dropQuestion();
      action();
    };
  }
  $("question").hidden = false;
  $("question-no").focus();
}

export function dropQuestion() {
  if ($("question").contains(document.activeElement)) asker?.focus();
  $("question").hidden = true;
}

$("question-no").onclick = dropQuestion;
