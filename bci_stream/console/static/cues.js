// The participant's view: a cross, a cue and a rest for each trial, sent to LSL as they are drawn.

import { $, element, setText } from "./dom.js";
import { request, tell } from "./link.js";

const CUE_STREAM = "bci-stream-cues";
export const CROSS_S = 1;
const LEAD_IN_S = 3;
const PICTURES = {
  left: ["←", "Left hand"],
  right: ["→", "Right hand"],
  foot: ["↓", "Feet"],
  grasp: ["◉", "Grasp"],
  rest: ["○", "Stay relaxed"],
};
let running = null;

export const presenting = () => running !== null;
// A calibration starts a new recording, so the signal is briefly not ready before its first cue.
export const cueing = () => Boolean(running?.cueing);
export const canCue = (status) => Boolean(status?.marker_streams.includes(CUE_STREAM));
export const minutes = (trials, imagery, rest) => Math.ceil((LEAD_IN_S + trials * (CROSS_S + imagery + 1.25 * rest)) / 60);

// Blocks of two of each class in random order: balanced throughout, and with no long run.
export function balanced(cues, each) {
  const order = [];
  for (let left = each; left > 0; left -= 2) {
    const block = left > 1 ? [...cues, ...cues] : [...cues];
    while (block.length) order.push(...block.splice(Math.floor(Math.random() * block.length), 1));
  }
  return order;
}

export function fullScreen() {
  $("stage").hidden = false;
  $("stage-stop").focus({ focusVisible: false });
  // Without permission for full screen, the stage still fills the window.
  const leaveIfEnded = () => $("stage").hidden && document.exitFullscreen();
  $("stage").requestFullscreen().then(leaveIfEnded).catch(() => {});
}

export function endCues() {
  if (running?.turn) tell({ do: "cue", text: "end", drawn_ms: Date.now() });
  if (running) tell({ do: "withdraw" });
  running = null;
  draw();
  $("stage").hidden = true;
  if (document.fullscreenElement) document.exitFullscreen();
}

// The server gives one page at a time a turn to present, and any Stop ends that turn.
export function followTurns(ended) {
  if (running?.turn <= ended) endCues();
}

// Each trial is { name, marker }, and `opening` is the request that asks for a turn.
// Resolves to how many trials were shown in full.
export async function present(opening, trials, imagery, rest, feedback = () => []) {
  const mine = (running = {});
  const granted = await request(opening);
  if (running !== mine) return 0;
  if (!granted) {
    endCues();
    return 0;
  }
  const turn = (mine.turn = granted.turn);
  const phase = async (picture, marker, seconds) => {
    await new Promise(requestAnimationFrame);
    if (running !== mine) return false;
    draw(picture);
    // The next frame begins as this one reaches the screen.
    const shown = await new Promise(requestAnimationFrame);
    if (running !== mine) return false;
    if (marker) tell({ do: "cue", turn, text: marker, drawn_ms: Date.now() - (performance.now() - shown) });
    await new Promise((done) => setTimeout(done, 1000 * seconds));
    return running === mine;
  };
  let done = 0;
  setText("stage-progress", "");
  await phase(["", "Get ready"], null, LEAD_IN_S);
  mine.cueing = true;
  for (const { name, marker } of trials) {
    if (running !== mine) break;
    setText("stage-progress", `${done + 1} of ${trials.length}`);
    const picture = Object.hasOwn(PICTURES, name) ? PICTURES[name] : ["◉", name];
    if (!(await phase(["+", ""], "cross", CROSS_S)) || !(await phase(picture, marker, imagery))) break;
    done += 1;
    await phase(feedback(name), "end", rest * (1 + Math.random() / 2));
  }
  if (running === mine) endCues();
  return done;
}

function draw(picture = []) {
  for (const id of ["small-cue", "large-cue"]) {
    $(id).replaceChildren(...picture.map((text) => element("span", {}, text || "\u00a0")));
  }
}
