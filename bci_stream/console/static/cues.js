// This page as the participant's screen, for a calibration or for practice. The console presents.

import { $, element, setText } from "./dom.js";
import { request } from "./link.js";
import { notify } from "./notice.js";
import { ScreenLink } from "./screen-link.js";

const CUE_STREAM = "bci-stream-cues";
const SIGNS = { cross: "+", rest: "○", hand: "◉", move: "◉", hit: "✓", rested: "○", miss: "✕" };
const ARROWS = { left: "←", right: "→" };
let running = null;

export const presenting = () => running !== null;
export const canCue = (status) => Boolean(status?.marker_streams.includes(CUE_STREAM));

export function fullScreen() {
  $("stage").hidden = false;
  $("stage-stop").focus({ focusVisible: false });
  // Without permission for full screen, the stage still fills the window.
  const leaveIfEnded = () => $("stage").hidden && document.exitFullscreen();
  $("stage").requestFullscreen().then(leaveIfEnded).catch(() => {});
}

// The console ends the protocol when its screen goes.
export function endCues(why) {
  if (running && why) notify("refusal", { words: `The cues were ended: ${why}` });
  running?.link.close();
  running = null;
  setText("practise", "Start cues");
  draw([]);
  $("stage").hidden = true;
  if (document.fullscreenElement) document.exitFullscreen();
}

// `plan` has the calibration's form. Without one, the loaded model is practised with.
export async function present(plan = {}) {
  const mine = (running = { frames: 0 });
  const lost = () => endCues("the console is not answering.");
  setText("practise", "End cues");
  setText("stage-progress", "");
  // The first frame is answered with word that the screen is seen, so the second comes after that.
  await new Promise((seen) => {
    const show = (frame) => (++mine.frames === 2 ? seen() : follow(frame));
    mine.link = new ScreenLink({ show, onSilence: lost, onClose: () => {} });
  });
  const started = running === mine && (await request("start", { in_page: true, ...plan }));
  if (started) mine.id = started.presentation;
  else if (running === mine) endCues();
}

function follow({ presentation, is_over, why, picture, side, words, trial }) {
  if (!running?.id || presentation !== running.id) return;
  if (is_over) return endCues(why);
  const sign = (picture === "hand" && ARROWS[side]) || SIGNS[picture];
  draw(sign || words ? [sign, words] : []);
  setText("stage-progress", picture === "ready" ? "" : trial);
}

function draw(texts) {
  for (const id of ["small-cue", "large-cue"]) {
    const spans = texts.map((text) => element("span", {}, text || "\u00a0"));
    if ($(id).textContent !== spans.map((span) => span.textContent).join("")) $(id).replaceChildren(...spans);
  }
}
