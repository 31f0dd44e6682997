// The frame of the page: the steps, the state, and Stop.

import * as arming from "./arming.js";
import { keepAwake } from "./awake.js";
import * as calibrate from "./calibrate.js";
import * as connectView from "./connect.js";
import { endCues } from "./cues.js";
import { $, changed, setText } from "./dom.js";
import { connect, hangUp, noteSituation, request, tell } from "./link.js";
import * as notes from "./notes.js";
import { notify } from "./notice.js";
import * as participants from "./participants.js";
import * as progress from "./progress.js";
import * as protocol from "./protocol.js";
import { askFirst, dropQuestion } from "./question.js";
import * as review from "./review.js";
import * as run from "./run.js";
import * as setup from "./setup.js";
import * as sitting from "./sitting.js";
import * as watch from "./watch.js";

const VIEWS = { participants, connect: connectView, calibrate, run, review, progress, setup };
const RECORD_VIEWS = ["participants", "review", "progress"];
const LOST = { title: "Console lost", words: "This page has lost the console's server, so its Stop cannot work. Reconnecting…" };
let view = "connect";
let state = null;
let rig = null;

function show() {
  const status = state?.status;
  const fault = state ? state.notices.trouble : LOST;
  const armed = Boolean(status?.armed);
  const words = fault ? `■ ${fault.title}` : armed ? "▲ ARMED" : "● Ready, disarmed";
  setText("state", fault && armed ? `${words}, will arm` : words);
  $("state").className = fault ? "down" : armed ? "armed" : "";
  $("switched-off").hidden = !rig?.is_switched_off;
  notify("alarm", rig?.is_switched_off ? null : fault);
  notify("warnings", ...(state?.notices.warnings ?? []));
  keepAwake(Boolean(status?.participant || armed || state?.sequence?.state === "running"));
  if (changed("question", [status?.session, status?.model, armed, Boolean(fault)])) dropQuestion();
  noteSituation([status?.state, status?.model, status?.participant, status?.device?.present, state?.screen]);
  const live = status ? state : { rig: state?.rig, notices: state?.notices };
  $("setup-link").hidden = $("switch-off").hidden = !rig;
  arming.show(live, !fault);
  watch.show(live);
  sitting.show(live, RECORD_VIEWS.includes(view));
  protocol.show(live, !fault, view);
  calibrate.follow(live);
  notes.retry(live);
  VIEWS[view].show(live, !fault);
}

function navigate() {
  view = Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "connect";
  for (const name in VIEWS) $(name).hidden = name !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "step" : null;
  notify("refusal");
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
$("switch-off").onclick = () => askFirst("Switch off the amplifier's bridge, the device and this console?", "Switch it all off", () => request("switch-off"));
// The second click of a double click would undo the first, or answer a question that it raised.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !event.target.closest("button:not(#stop, #stage-stop, #arm), #screen")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  true,
);
const stopOnEscape = (target) => target.addEventListener("keydown", (event) => event.key === "Escape" && stop(), true);
stopOnEscape(window);
// Keys pressed in a framed report never reach this window.
for (const framed of document.querySelectorAll("iframe")) framed.onload = () => framed.contentDocument && stopOnEscape(framed.contentWindow);
// In full screen the browser keeps Escape to itself, and only leaves.
addEventListener("fullscreenchange", () => !document.fullscreenElement && !$("stage").hidden && stop());
// A page that is left may be kept for the Back button, with its socket open.
addEventListener("pagehide", () => {
  notes.save();
  hangUp();
});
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
