// The WebSocket to the console's server. It reconnects by itself, and reports silence as null.

import { changed } from "./dom.js";
import { notify, wordsIn } from "./notice.js";

const SILENT_MS = 1200;
const RETRY_MS = 500;
const RENEW_MS = 250;
const READING_MS = 2000;
const LOST = "The console's server is not answering.";
const waiting = new Map();
const reading = new Set();
let socket, watchdog, fading, refused, situation;
let lastId = 0;
let renewedAt = -Infinity;

export function connect(onOpen, onState) {
  socket = new WebSocket(`ws://${location.host}/ws`);
  socket.onopen = onOpen;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if ("id" in message) {
      waiting.get(message.id)?.(message);
      return;
    }
    clearTimeout(watchdog);
    watchdog = setTimeout(() => onState(null), SILENT_MS);
    onState(message);
    renew();
  };
  socket.onclose = () => {
    for (const settle of waiting.values()) settle({ error: LOST });
    onState(null);
    setTimeout(() => connect(onOpen, onState), RETRY_MS);
  };
}

// Shows that this page still works, which keeps its arming and its turn to present cues. Messages
// set the pace, because a browser slows the timers of a tab in the background.
function renew() {
  if (performance.now() - renewedAt < RENEW_MS) return;
  renewedAt = performance.now();
  tell({ do: "renew" });
}

export const hangUp = () => socket.close();

export function tell(message) {
  const open = socket?.readyState === WebSocket.OPEN;
  if (open) socket.send(JSON.stringify(message));
  return open;
}

// Resolves to an answer, which has either a `result` or an `error`.
export async function ask(action, fields = {}) {
  const id = ++lastId;
  const answer = await new Promise((settle) => {
    waiting.set(id, settle);
    if (!tell({ id, do: action, ...fields })) settle({ error: LOST });
  });
  waiting.delete(id);
  return answer;
}

// Resolves to the result, or shows why not and resolves to null.
export async function request(action, fields = {}) {
  const { result = null, error, words = error } = await ask(action, fields);
  if (error) {
    notify("refusal", { words, details: error });
    refused = { action, words, at: performance.now(), situation };
    clearTimeout(fading);
    fading = setTimeout(dropRefusal, 15000);
  } else if (action === refused?.action) dropRefusal();
  return result;
}

// Keeps a list as the records have it: call it with every snapshot. One read runs at a time.
export async function readOnChange(id, facts, read) {
  if (reading.has(id) || !changed(`read ${id}`, facts)) return;
  reading.add(id);
  await read().finally(() => reading.delete(id));
}

// A refusal goes once its cause may have: when the situation is another, and it has been read.
export function noteSituation(facts) {
  situation = JSON.stringify(facts);
  if (refused && refused.situation !== situation && performance.now() - refused.at > READING_MS) dropRefusal();
}

function dropRefusal() {
  if (wordsIn("refusal") === refused?.words) notify("refusal");
  refused = null;
}
