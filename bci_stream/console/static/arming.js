// @ts-check
// Arming: the Arm button, the offer to arm as therapy begins, and the banner while it runs disarmed.

import { $, control, setText } from "./dom.js";
import { request } from "./link.js";
import { notify, wordsIn } from "./notice.js";
import { askFirst } from "./question.js";
import { who } from "./sitting.js";

// A second press arms only after a moment, so that a double click cannot.
const CONFIRM_FROM_MS = 400;
const CONFIRM_UNTIL_MS = 4000;
const GUESSING = "This model is no better than chance. The device would move at random, whatever the person intends.";
const TOO_QUICK = "That was as quick as a double click, so nothing was armed. Press Confirm again.";
/** @type {import("./state.js").State} */
let state = {};
let askedAt = -Infinity;

/** Why the model should not be armed unasked. It is empty if there is no reason. */
function doubt() {
  const sides = [state.task?.side, who.side];
  const isOtherHand = sides.includes("left") && sides.includes("right");
  const otherHand = `This model was trained for the ${sides[0]} hand, and their affected side is now the ${sides[1]}. It may seldom see an attempt.`;
  return [state.task?.usable === false && GUESSING, isOtherHand && otherHand].filter(Boolean).join(" ");
}

/**
 * The clock lets the service refuse this if a Stop from anywhere overtakes it.
 * @param {number | undefined} clock
 */
const arm = (clock = state.status?.clock) => request("arm", { lease: true, clock, anyway: Boolean(doubt()) });

/**
 * @param {import("./state.js").State} next
 * @param {boolean} ready
 */
export function show(next, ready) {
  state = next;
  const { status, sequence, task } = state;
  const canArm = ready && !status?.armed && Boolean(status?.model);
  const confirming = canArm && performance.now() - askedAt < CONFIRM_UNTIL_MS;
  control("arm").disabled = control("arm-now").disabled = !canArm;
  setText("arm", confirming ? "Confirm" : "Arm…");
  $("arm").classList.toggle("confirming", confirming);
  if (!confirming && wordsIn("refusal") === TOO_QUICK) notify("refusal");
  const isGoing = sequence?.state === "running" || (sequence?.state === "break" && !task?.self_paced);
  $("disarmed").hidden = !isGoing || Boolean(sequence?.calibrating || status?.armed);
}

export function forgetRequest() {
  askedAt = -Infinity;
}

/**
 * Begin or resume therapy, and first ask whether to arm.
 * @param {string} verb
 * @param {() => Promise<unknown>} go Resolves to something false if it was refused.
 */
export function offerToArm(verb, go) {
  if (state.status?.armed) return go();
  const armed = async () => {
    const clock = state.status?.clock;
    // A self-paced model needs no cue to move, so it is armed only once its run has begun.
    if (state.task?.self_paced) return (await go()) && arm(clock);
    if ((await arm(clock)) && !(await go())) await request("disarm");
  };
  const question = doubt() || "The hand moves only while armed. Is the participant ready?";
  const yes = `${doubt() ? "Arm anyway" : "Arm"} and ${verb.toLowerCase()}`;
  return askFirst(question, yes, armed, [`${verb} without moving`, go]);
}

$("arm").onclick = () => {
  const waited = performance.now() - askedAt;
  if (doubt()) askFirst(doubt(), "Arm anyway", () => arm());
  else if (waited >= CONFIRM_UNTIL_MS) askedAt = performance.now();
  else if (waited < CONFIRM_FROM_MS) notify("refusal", { words: TOO_QUICK });
  else {
    forgetRequest();
    arm();
  }
  show(state, true);
};
$("arm").addEventListener("keydown", (event) => event.repeat && event.preventDefault());
$("arm-now").onclick = () => askFirst(doubt() || "Let the hand move?", "Yes, let it move", () => arm());
