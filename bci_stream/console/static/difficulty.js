// @ts-check
// One control for how hard the hand is to move. The service says what each level sets and does.

import { $, changed, control, setText } from "./dom.js";
import { request } from "./link.js";

/** @param {import("./state.js").State} state */
export function show({ task }) {
  const select = control("difficulty");
  select.disabled = !task;
  const levels = task?.levels ?? [];
  const chosen = levels.findIndex((level) => level.is_chosen);
  const other = task?.is_threshold_given ? "Set by hand" : "As the protocol says";
  setText("difficulty-note", levels[chosen]?.words ?? "");
  if (!changed("difficulty", [levels.map(({ name, value }) => [name, value]), chosen, other])) return;
  select.replaceChildren(...(chosen < 0 ? [new Option(other, "")] : []), ...levels.map(({ name }, i) => new Option(name, String(i))));
  select.value = chosen < 0 ? "" : String(chosen);
  $("difficulty").onchange = async () => {
    const level = select.value ? levels[Number(select.value)] : null;
    if (!level) return;
    const isSet = await request(level.setting === "false_rate" ? "false-rate" : "threshold", { value: level.value });
    if (!isSet) changed("difficulty", "refused");
  };
}
