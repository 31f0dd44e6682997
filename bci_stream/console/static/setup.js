// @ts-check
// Set up the rig: one draft of its amplifier and device, which is saved whole. Test the device.

import { $, button, changed, control, element, refill, setText } from "./dom.js";
import { readOnChange, request } from "./link.js";
import { askFirst, dropQuestion } from "./question.js";
import * as amplifier from "./setup-amplifier.js";
import * as device from "./setup-device.js";

/**
 * @typedef {object} Saved What the rig's files say.
 * @property {{ file: string, name: string, port: string, lines: string }[]} in_use
 * @property {string[]} names
 * @property {string} [stream]
 * @property {string} [board]
 * @property {string} [master_board]
 * @property {string} [serial_port]
 * @property {string} [file]
 *
 * @typedef {object} Choices What the console offers.
 * @property {string} path
 * @property {string} version Of the rig's files.
 * @property {string | null} problem What is wrong with them.
 * @property {Record<string, string[]>} streams Each one's channels.
 * @property {Record<string, string[]>} boards
 * @property {Record<string, string>} board_titles
 * @property {string[]} serial_boards
 * @property {string | null} no_boards
 * @property {string[]} files
 * @property {Record<string, string>} serial_ports
 * @property {Record<string, string>} device_ports
 * @property {Record<string, string>} profiles
 * @property {Record<string, string>} lines What each profile sends.
 * @property {Record<string, [number, number]>} electrodes
 * @property {Saved} now
 */

const DAMAGED = "The saved set-up cannot be read. Answer again and save, or show Details to your technician.";
/** @type {import("./state.js").State} */
let state = {};
/** @type {Choices | null} Those that the answers began from. */
let base = null;
/** @type {"as saved" | "edited" | "just saved"} */
let draft = "as saved";
let looks = 0;

export function enter() {
  if (draft === "just saved") draft = "as saved";
  looks += 1;
}

/** @param {import("./state.js").State} next */
export function show(next) {
  state = next;
  const { status, rig, notices } = state;
  const isBusy = Boolean(status?.participant || status?.armed);
  if (rig) readOnChange("choices", [looks, rig.saves], look);
  control("setup-fields").disabled = isBusy || !base;
  control("undo").disabled = draft !== "edited";
  const locked = isBusy ? "Set-up is locked during a sitting. Press Next participant first." : base?.problem ? DAMAGED : "";
  setText("setup-locked", rig || base ? locked : "This console cannot set up its rig. Ask your technician.");
  $("setup-edited").hidden = draft !== "edited";
  $("setup-done").hidden = draft !== "just saved" || !rig || Boolean(notices?.trouble?.words);
  const joined = status?.device;
  const actions = joined?.present ? (joined.actions ?? []) : [];
  if (changed("tests", [actions, isBusy])) {
    const buttons = actions.map((action) => button(`Test ${action}`, `Test ${action}`, () => askToTest(action)));
    refill("tests", isBusy ? [] : buttons.map((own) => element("li", {}, own)));
  }
  const idle = actions.length ? "Take the participant's hand out first. Stop ends the test at once." : "Once a device is saved and plugged in, it can be tested here.";
  setText("test-note", joined?.doing ? `Moving: ${joined.doing}` : idle);
}

/** @param {string} action */
function askToTest(action) {
  const test = () => request("test", { action, clock: state.status?.clock });
  askFirst(`The device will make the movement “${action}” once. Is nobody in it?`, "Move it once", test);
}

async function look() {
  /** @type {Choices | null} */
  const choices = await request("choices");
  if (!choices) return;
  const keepsAnswers = draft === "edited";
  if (!keepsAnswers) base = choices;
  amplifier.fill(choices, keepsAnswers);
  device.fill(choices, keepsAnswers);
  setText("rig-path", [choices.path, choices.problem, choices.no_boards].filter(Boolean).join("\n"));
}

async function save() {
  const fields = { answers: { ...amplifier.answers(), ...device.answers() }, version: base?.version };
  const preview = await request("preview", fields);
  if (!preview) return;
  const replace = async () => {
    if (!(await request("set-up", { ...fields, agreed: true }))) return;
    draft = "just saved";
    looks += 1;
  };
  // The first set-up replaces nothing, so only its questions need an answer.
  const said = [...(state.rig?.has_file ? preview.changes : []), ...preview.questions];
  if (said.length) askFirst(said.join(" "), "Save it", replace);
  else await replace();
}

$("setup-form").addEventListener("input", () => {
  draft = "edited";
  dropQuestion();
});
$("setup-form").onsubmit = (event) => {
  event.preventDefault();
  save();
};
$("look-again").onclick = enter;
$("undo").onclick = () => {
  draft = "as saved";
  dropQuestion();
  enter();
};
