// The participant's screen. It shows what it is sent, says when a cue was drawn, and can stop.

const SILENT_MS = 1500;
const RETRY_MS = 500;
const RENEW_MS = 200;
const TONE_HZ = 523;
const $ = (id) => document.getElementById(id);
let socket, watchdog, audio;
let shown = {};
let renewedAt = -Infinity;
let owesStop = false;

function tell(message) {
  const open = socket.readyState === WebSocket.OPEN;
  if (open) socket.send(JSON.stringify(message));
  return open;
}

// Messages set the pace, because a browser slows the timers of a window in the background.
function renew(visible = !document.hidden) {
  renewedAt = performance.now();
  tell({ do: "renew", visible, muted: isMuted() });
}

export function show(frame) {
  const { picture = "blank", side = "none", level = 0 } = frame;
  const is = (key) => frame[key] !== shown[key];
  if (is("picture") || is("side")) Object.assign(document.body.dataset, { picture, side });
  if (is("level")) $("level").style.transform = `translateY(${100 * (1 - level)}%)`;
  if (is("language")) document.documentElement.lang = frame.language ?? "";
  if (is("stop")) $("stop").ariaLabel = frame.stop || "Stop";
  for (const [key, id] of [["words", "words"], ["participant", "code"], ["stop", "stop-words"]]) {
    if (is(key)) $(id).textContent = frame[key] ?? "";
  }
  const isNewCue = frame.is_cue && is("step");
  const soundChanged = is("sound");
  shown = frame;
  if (soundChanged) wakeSound();
  if (isNewCue) reportWhenDrawn(frame.step);
}

async function reportWhenDrawn(step) {
  await new Promise(requestAnimationFrame);
  // The next frame begins as this one reaches the screen.
  const drawnAt = await new Promise(requestAnimationFrame);
  if (shown.step !== step) return;
  tell({ do: "drawn", step, drawn_ms: Date.now() - (performance.now() - drawnAt) });
  if (shown.sound && !isMuted()) playTone();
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
  socket = new WebSocket(`ws://${location.host}/ws?participant`);
  socket.onopen = () => owesStop && stop();
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(goBlank, SILENT_MS);
    show(JSON.parse(data));
    if (performance.now() - renewedAt > RENEW_MS) renew();
  };
  socket.onclose = () => {
    goBlank();
    setTimeout(connect, RETRY_MS);
  };
}

// A cue must not outlast the console, and the console must learn that it was taken down.
function goBlank() {
  show({ stop: shown.stop, language: shown.language });
  renew(false);
}

function stop() {
  owesStop = !tell({ do: "disarm" });
}

$("stop").onclick = stop;
addEventListener("keydown", (event) => (event.key === "Escape" ? stop() : wakeSound()), true);
addEventListener("click", wakeSound);
document.addEventListener("visibilitychange", () => renew());
// A page that is left may be kept for the Back button, with its socket open.
addEventListener("pagehide", () => socket.close());
connect();
