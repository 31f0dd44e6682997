// The frame of the page: the steps, the state, and Stop.

import * as arming from "./arming.js";
import * as calibrate from "./calibrate.js";
import * as connectView from "./connect.js";
import { endCues } from "./cues.js";
import { $, banner, changed, setText } from "./dom.js";
import { connect, hangUp, noteSituation, request, tell } from "./link.js";
import * as participants from "./participants.js";
import * as progress from "./progress.js";
import * as protocol from "./protocol.js";
import { dropQuestion } from "./question.js";
import * as review from "./review.js";
import * as run from "./run.js";
import * as setup from "./setup.js";
import * as sitting from "./sitting.js";
import * as watch from "./watch.js";

const VIEWS = { participants, connect: connectView, calibrate, run, review, progress, setup };
const RECORD_VIEWS = ["participants", "review", "progress"];
const FAULTS = {
  waiting: "No amplifier",
  stalled: "Amplifier silent",
  lagging: "EEG is late",
  "bad-signal": "Bad signal",
};
let view = "connect";
let state = null;
let rig = null;

function trouble() {
  if (!state) return ["Console lost", "This page has lost the console's server, so its Stop cannot work. Reconnecting…"];
  const parts = Object.entries(rig?.troubles ?? {}).map(([part, why]) => `${part}: ${why}`).join(" ");
  if (rig && !rig.has_file && state.status?.state !== "ready") return ["Not set up", null];
  if (rig && !state.status) return ["Starting", parts];
  if (!state.status) return ["No service", `No service is running at ${state.endpoint}. Start it with: bci-stream run`];
  const { state: name, reason, reason_code } = state.status;
  if (reason_code === "starting") return ["Starting", null];
  if (reason_code === "measuring") return ["Measuring the EEG", null];
  if (name === "waiting" && rig) return [FAULTS.waiting, parts || `Switch the amplifier on, or check it in Set-up. The service is ${reason}`];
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
  if (changed("question", [status?.session, status?.model, armed, Boolean(fault)])) dropQuestion();
  noteSituation([status?.state, status?.model, status?.participant, status?.device?.present, state?.screen]);
  const live = status ? state : { rig: state?.rig };
  $("setup-link").hidden = !rig || Boolean(status?.participant);
  arming.show(live, !fault);
  watch.show(live);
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

const firstView = ({ rig, participant }) => (!rig.has_file ? "#setup" : participant ? "#run" : "#participants");

function stop() {
  arming.forgetRequest();
  request("disarm");
  endCues();
  dropQuestion();
}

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
    if (!rig && state?.rig && !location.hash) location.replace(firstView(state));
    rig = state?.rig ?? rig;
    show();
  },
);
navigate();
