// @ts-check
// Set-up's amplifier, and the electrode on each of its inputs.

import { $, control, element, refill, setText } from "./dom.js";
import { drawHead } from "./head.js";
import { offer, portOptions } from "./menus.js";

/** @typedef {import("./setup.js").Choices} Choices */

const PLAYBACK = "playback_file";
const MOST_IN_FOUR_COLUMNS = 20;
/** @type {Choices | null} */
let choices = null;

function savedAmplifier() {
  const { board, stream } = choices?.now ?? {};
  return board ? `board:${board}` : stream ? `stream:${stream}` : "";
}

/**
 * @param {Choices} offered
 * @param {boolean} keepsAnswers
 */
export function fill(offered, keepsAnswers) {
  choices = offered;
  const { streams, boards, board_titles, now } = choices;
  const boardOptions = Object.keys(boards).map((name) => [name, board_titles[name]]);
  boardOptions.sort(([, one], [, other]) => one.localeCompare(other));
  const amplifiers = [
    ["", "Choose…"],
    ...Object.entries(streams).map(([name, labels]) => [`stream:${name}`, `Stream: ${name}, ${labels.length} channels`]),
    ...(now.stream && !streams[now.stream] ? [[`stream:${now.stream}`, `Stream: ${now.stream}, not running`]] : []),
    ...boardOptions.map(([name, words]) => [`board:${name}`, `Board: ${words}`]),
    ...(boardOptions.length ? [[`board:${PLAYBACK}`, "Board: playback of a file"]] : []),
  ];
  const before = control("amplifier").value;
  offer(control("amplifier"), amplifiers, keepsAnswers ? undefined : savedAmplifier());
  offer(control("master-board"), [["", "Choose…"], ...boardOptions], keepsAnswers ? undefined : (now.master_board ?? ""));
  $("files-to-play").replaceChildren(...choices.files.map((name) => new Option(name)));
  $("electrode-names").replaceChildren(...Object.keys(choices.electrodes).map((name) => new Option(name)));
  setText("amplifier-note", choices.no_boards ? "Boards cannot be listed. Your technician will find why under Details." : "");
  if (!keepsAnswers) control("file-to-play").value = now.file ?? "";
  if (!keepsAnswers || control("amplifier").value !== before || !typedLabels().length) listChannels();
  showQuestions(keepsAnswers ? undefined : (now.serial_port ?? ""));
}

function amplifier() {
  const [kind, ...rest] = control("amplifier").value.split(":");
  return { stream: kind === "stream" ? rest.join(":") : "", board: kind === "board" ? rest.join(":") : "" };
}

/** @param {string} [port] */
function showQuestions(port) {
  const { board } = amplifier();
  const needsPort = Boolean(choices?.serial_boards.includes(board));
  const ports = portOptions(choices?.serial_ports ?? {}, choices?.now.serial_port);
  offer(control("board-port"), [["", needsPort ? "Choose its dongle's port…" : "None: it needs no port"], ...ports], port);
  $("board-port").toggleAttribute("required", needsPort);
  const asked = { "board-port": board && board !== PLAYBACK, "file-to-play": board === PLAYBACK, "master-board": board === PLAYBACK };
  for (const [id, isAsked] of Object.entries(asked)) {
    control(id).disabled = !isAsked;
    /** @type {HTMLElement} */ ($(id).parentElement).hidden = !isAsked;
  }
}

// Saved names belong to the amplifier that they were given for.
function listChannels() {
  const { stream, board } = amplifier();
  const isSaved = control("amplifier").value === savedAmplifier() && (board !== PLAYBACK || control("master-board").value === choices?.now.master_board);
  const names = (isSaved && choices?.now.names) || [];
  const own = (stream ? choices?.streams[stream] : choices?.boards[board === PLAYBACK ? control("master-board").value : board]) ?? [];
  const labels = [...own];
  names.forEach((name, position) => {
    // A file that was written by hand may rename single channels, as in 3=Cz.
    const [old, renamed] = name.split("=");
    const index = renamed === undefined ? position : own.includes(old) ? own.indexOf(old) : Number(old.replace("#", "")) - 1;
    if (index in labels) labels[index] = renamed ?? name;
  });
  const items = labels.map((label, i) => {
    const input = element("input", { value: label.startsWith("unused") ? "" : label, placeholder: "unused", autocomplete: "off" });
    input.setAttribute("list", "electrode-names");
    input.ariaLabel = `Electrode on input ${i + 1}`;
    return element("li", {}, element("label", {}, element("span", {}, String(i + 1)), input));
  });
  refill("channels", items, stream ? "Its stream is not running, so its electrodes stay as they are." : "Choose the amplifier first.");
  $("channels").classList.toggle("many", items.length > MOST_IN_FOUR_COLUMNS);
  drawPlan();
}

const typedLabels = () => [...$("channels").querySelectorAll("input")].map(({ value }) => value.trim());

function drawPlan() {
  const places = new Map(Object.entries(choices?.electrodes ?? {}).map(([name, place]) => [name.toLowerCase(), place]));
  const planned = typedLabels().map((name, i) => ({ name, place: places.get(name.toLowerCase()) ?? null, channel: i + 1, state: "planned" }));
  drawHead("plan-head", planned.filter(({ place }) => place), true);
}

/** @param {string} id */
const answerTo = (id) => (control(id).disabled ? "" : control(id).value);

export const answers = () => ({
  ...amplifier(),
  serial_port: answerTo("board-port"),
  file: answerTo("file-to-play"),
  master_board: answerTo("master-board"),
  labels: typedLabels(),
});

$("amplifier").onchange = $("master-board").onchange = () => {
  showQuestions();
  listChannels();
};
$("channels").oninput = drawPlan;
