// A question under the header. A dialog would block Stop, and confirm() would freeze the page.

import { $, setText } from "./dom.js";

let asker = null;

export function askFirst(question, yes, proceed) {
  asker = document.activeElement;
  setText("question-text", question);
  setText("question-yes", yes);
  $("question-yes").onclick = () => {
    dropQuestion();
    proceed();
  };
  $("question").hidden = false;
  $("question-no").focus();
}

export function dropQuestion() {
  if ($("question").contains(document.activeElement)) asker?.focus();
  $("question").hidden = true;
}

$("question-no").onclick = dropQuestion;
