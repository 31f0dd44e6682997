// The participant's screen. It shows what it is sent, says when a cue was drawn, and can stop.

import { keepAwake } from "./awake.js";
import { ScreenLink } from "./screen-link.js";

const RETRY_MS = 500;
const TONE_HZ = 523;
const $ = (id) => document.getElementById(id);
let link, audio;
let shown = {};
let owesStop = false;
let outage = "One moment, please. You can relax.";

export function show(given) {
  outage = given.outage ?? outage;
  // A frame without words comes from a console that has lost the service, or from none.
  const frame = { words: outage, ...given };
  keepAwake(Boolean(frame.participant || frame.presentation));
  if (JSON.stringify(frame.introduces) !== JSON.stringify(shown.introduces)) $("introduced").replaceChildren(...(frame.introduces ?? []).map(figureOf));
  const { picture = "blank", side = "none", level = 0 } = frame;
  const is = (key) => frame[key] !== shown[key];
  if (is("picture") || is("side")) Object.assign(document.body.dataset, { picture, side });
  if (is("level")) $("level").style.transform = `translateY(${100 * (1 - level)}%)`;
  if (is("closing")) frame.closing ? (document.body.dataset.closing = frame.closing) : delete document.body.dataset.closing;
  if (is("share")) {
    $("run").classList.toggle("off", frame.share == null);
    $("share").style.transform = `scaleX(${frame.share ?? 0})`;
  }
  if (is("language")) document.documentElement.lang = frame.language ?? "";
  if (is("stop")) $("stop").ariaLabel = frame.stop || "Stop";
  for (const [key, id] of [["words", "words"], ["detail", "detail"], ["countdown", "countdown"], ["participant", "code"], ["stop", "stop-words"]]) {
    if (is(key)) $(id).textContent = frame[key] ?? (key === "stop" ? "Stop" : "");
  }
  const soundChanged = is("sound");
  shown = frame;
  if (soundChanged) wakeSound();
}

// One of the pictures that will come, with its words.
function figureOf({ picture, side, words }) {
  const [figure, caption, drawing] = [document.createElement("figure"), document.createElement("figcaption"), $("pictures").cloneNode()];
  const parts = $("pictures").querySelectorAll(picture === "hand" ? `.hand > .${side}` : `:scope > .${picture}`);
  drawing.removeAttribute("id");
  drawing.append(...[...parts].map((part) => part.cloneNode(true)));
  if (side === "left") drawing.style.transform = "scaleX(-1)";
  Object.assign(caption, { textContent: words, dir: "auto" });
  figure.append(drawing, caption);
  return figure;
}

const isMuted = () => Boolean(shown.sound) && audio?.state !== "running";
const showMuted = () => $("muted").classList.toggle("off", !isMuted());

// A browser may keep a page silent until someone has clicked on it or pressed a key.
function wakeSound() {
  if (shown.sound) {
    audio ??= Object.assign(new AudioContext({ latencyHint: "balanced" }), { onstatechange: showMuted });
    audio.resume();
  } else audio?.suspend();
  showMuted();
}

// One tone for all cues: a decoder must not be able to tell them apart by what was heard.
function playTone() {
  const now = audio.currentTime;
  const tone = new OscillatorNode(audio, { frequency: TONE_HZ });
  const volume = new GainNode(audio, { gain: 0 });
  volume.gain.setTargetAtTime(0.15, now, 0.01).setTargetAtTime(0, now + 0.08, 0.05);
  tone.connect(volume).connect(audio.destination);
  tone.start(now);
  tone.stop(now + 0.4);
}

function connect() {
  link = new ScreenLink({
    show,
    isMuted,
    onOpen: () => owesStop && stop(),
    onCue: () => shown.sound && !isMuted() && playTone(),
    onSilence: () => show({ stop: shown.stop, language: shown.language }),
    onClose: () => setTimeout(connect, RETRY_MS),
  });
}

function stop() {
  owesStop = !link.tell({ do: "disarm" });
}

$("stop").onclick = stop;
addEventListener("keydown", (event) => (event.key === "Escape" ? stop() : wakeSound()), true);
addEventListener("click", wakeSound);
connect();
