// Who the page is about. The bar under the header says so, and whether the device is there.

import { $, changed, setText } from "./dom.js";
import { readOnChange, request } from "./link.js";
import { askFirst } from "./question.js";

export const SIDES = { right: "Right side affected", left: "Left side affected", both: "Both sides affected", none: "No side affected" };
// `code` is the sitting's participant. Between sittings, anyone's records may be `opened`.
export const who = { code: null, opened: null, side: null };
export const subject = () => who.code ?? who.opened;
const forgetters = [];
let jobs = Promise.resolve();
let underWay = false;
let hasScreen = false;
let era = 0;

// `forget` must clear whatever a view holds of the last person.
export const onChange = (forget) => forgetters.push(forget);

export function openRecords(code) {
  who.opened = code;
  era += 1;
  for (const forget of forgetters) forget();
}

// A request whose answer is dropped if the page is about someone else by then.
export async function about(action, fields) {
  const asked = era;
  const result = await request(action, fields);
  return asked === era ? result : null;
}

// The console runs one job at a time, so they wait their turn here.
export function job(action, fields) {
  const asked = era;
  return (jobs = jobs.then(() => (asked === era ? about(action, fields) : null)));
}

async function readSide() {
  who.side = (who.code && (await about("sittings"))?.side) ?? null;
}

export function show({ status, streams, sequence, screen, revision, notices }, showsRecords) {
  hasScreen = Boolean(screen);
  // Until the console has the service's description, it cannot say who is there.
  if (streams && status.participant !== who.code) {
    [who.code, who.side] = [status.participant, null];
    openRecords(null);
  }
  if (status) readOnChange("side", [who.code, status.session, revision], readSide);
  underWay = Boolean(status?.armed || ["running", "break", "paused"].includes(sequence?.state));
  const opened = showsRecords && who.opened;
  setText("who", who.code ? `Participant ${who.code}` : opened ? `Records of ${opened}` : "Nobody is chosen");
  setText("who-note", who.code ? (SIDES[who.side] ?? "") : opened ? "Between sittings" : "");
  $("sitting").classList.toggle("chosen", Boolean(who.code));
  $("next").hidden = !who.code;
  $("choose").hidden = Boolean(who.code);
  if (changed("title", who.code)) document.title = `${who.code ? `${who.code} · ` : ""}bci-stream console`;
  showDevice(status?.device, notices?.is_device_lost || status?.device?.present === false);
}

// The reason for a loss is among the warnings.
function showDevice(device, isLost) {
  const state = isLost ? "lost" : device ? "present" : "";
  const lost = device ? `■ Device lost: ${device.name}` : "■ The device cannot start";
  setText("device-state", { lost, present: `● Device: ${device?.name}`, "": "○ No device has joined" }[state]);
  $("device-state").className = state;
}

async function next() {
  if (await request("next")) location.hash = "#participants";
}

// A tab behind this one would be hidden, and a hidden screen is given no cues.
const openScreen = () => open($("screen").href, "_blank", "popup,noopener,width=960,height=600");
export const ensureScreen = () => hasScreen || openScreen();

$("screen").onclick = (event) => {
  event.preventDefault();
  openScreen();
};
$("next").onclick = () => (underWay ? askFirst(`${who.code}'s sitting is under way. End it?`, "End the sitting", next) : next());
