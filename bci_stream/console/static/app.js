// The frame of the page: the steps, the state, Arm and Stop.

import * as calibrate from "./calibrate.js";
import * as connectView from "./connect.js";
import { endCues } from "./cues.js";
import { $, banner, changed, setText } from "./dom.js";
import { connect, hangUp, request, tell } from "./link.js";
import * as participants from "./participants.js";
import * as progress from "./progress.js";
import * as protocol from "./protocol.js";
import { askFirst, dropQuestion } from "./question.js";
import * as review from "./review.js";
import * as run from "./run.js";
import * as sitting from "./sitting.js";

const VIEWS = { participants, connect: connectView, calibrate, run, review, progress };
const RECORD_VIEWS = ["participants", "review", "progress"];
const FAULTS = {
  waiting: "No amplifier",
  stalled: "Amplifier silent",
  lagging: "EEG is late",
  "bad-signal": "Bad signal",
};
// A second press arms only after a moment, so that a double click cannot.
const CONFIRM_FROM_MS = 400;
const CONFIRM_UNTIL_MS = 4000;
const GUESSING = "This model is no better than chance. The device would move at random, whatever the person intends.";
let view = "connect";
let state = null;
let askedAt = -Infinity;

function trouble() {
  if (!state) return ["Console lost", "This page has lost the console's server, so its Stop cannot work. Reconnecting…"];
  if (!state.status) return ["No service", `No service is running at ${state.endpoint}. Start it with: bci-stream run`];
  const { state: name, reason, reason_code } = state.status;
  if (reason_code === "starting") return ["Starting", null];
  return name === "ready" ? null : [FAULTS[name] ?? name, `${FAULTS[name] ?? name}: ${reason}`];
}

function show() {
  const status = state?.status;
  const fault = trouble();
  const armed = Boolean(status?.armed);
  const words = fault ? `■ ${fault[0]}` : armed ? "▲ ARMED" : "● Ready, disarmed";
  setText("state", fault && armed ? `${words}, will arm` : words);
  $("state").className = fault ? "down" : armed ? "armed" : "";
  banner("alarm", fault?.[1]);
  banner("warnings", status?.warnings.join(" · "));
  $("arm").disabled = Boolean(fault) || armed || !status.model;
  const confirming = !$("arm").disabled && performance.now() - askedAt < CONFIRM_UNTIL_MS;
  setText("arm", confirming ? "Confirm" : "Arm…");
  $("arm").classList.toggle("confirming", confirming);
  if (changed("question", [status?.session, status?.model, armed, Boolean(fault)])) dropQuestion();
  const live = status ? state : {};
  sitting.show(live, RECORD_VIEWS.includes(view));
  protocol.show(live, !fault, view);
  calibrate.follow(live);
  VIEWS[view].show(live, !fault);
}

function navigate() {
  view = Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "connect";
  for (const name in VIEWS) $(name).hidden = name !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "step" : null;
  banner("refusal", null);
  VIEWS[view].enter?.();
  protocol.enter();
  tell({ do: "view", text: view });
  if (state) show();
}

function stop() {
  askedAt = -Infinity;
  request("disarm");
  endCues();
  dropQuestion();
}

// The clock lets the service refuse this arm if a Stop from anywhere overtakes it.
const arm = (anyway) => request("arm", { lease: true, clock: state.status.clock, anyway });

$("arm").onclick = () => {
  const waited = performance.now() - askedAt;
  if (state.task?.usable === false) askFirst(GUESSING, "Arm anyway", () => arm(true));
  else if (waited >= CONFIRM_UNTIL_MS) askedAt = performance.now();
  else if (waited > CONFIRM_FROM_MS) {
    askedAt = -Infinity;
    arm(false);
  }
  show();
};
$("arm").addEventListener("keydown", (event) => event.repeat && event.preventDefault());
$("stop").onclick = $("stage-stop").onclick = stop;
const stopOnEscape = (target) => target.addEventListener("keydown", (event) => event.key === "Escape" && stop(), true);
stopOnEscape(window);
// Keys pressed in a framed report never reach this window.
for (const framed of document.querySelectorAll("iframe")) framed.onload = () => stopOnEscape(framed.contentWindow);
// In full screen the browser keeps Escape to itself, and only leaves.
addEventListener("fullscreenchange", () => !document.fullscreenElement && !$("stage").hidden && stop());
// A page that is left may be kept for the Back button, with its socket open.
addEventListener("pagehide", hangUp);
addEventListener("hashchange", navigate);
connect(
  () => tell({ do: "view", text: view }),
  (next) => {
    state = next;
    show();
  },
);
navigate();
