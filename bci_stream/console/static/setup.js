// @ts-check
// Set up the rig: its amplifier, the electrode on each channel, and its device. Test the device.

import { $, button, changed, control, element, refill, setText } from "./dom.js";
import { drawHead } from "./head.js";
import { request } from "./link.js";
import { askFirst } from "./question.js";

/**
 * @typedef {object} Choices What the server offers, and what the rig's file says `now`.
 * @property {string} path
 * @property {Record<string, string[]>} streams Each one's channels.
 * @property {Record<string, string[]>} boards
 * @property {string | null} no_boards
 * @property {string[]} files
 * @property {Record<string, string>} serial_ports
 * @property {Record<string, string>} device_ports
 * @property {Record<string, string>} profiles
 * @property {Record<string, [number, number]>} electrodes
 * @property {{ devices: string[], names: string[], stream?: string, board?: string, master_board?: string, serial_port?: string, file?: string }} now
 */

const PLAYBACK = "playback_file";
/** @type {Choices | null} */
let choices = null;
/** @type {import("./state.js").State} */
let state = {};
let visits = 0;

export function enter() {
  visits += 1;
}

/** @param {import("./state.js").State} next */
export function show(next) {
  state = next;
  const { status, rig } = state;
  const isBusy = Boolean(status?.participant || status?.armed);
  if (rig && changed("choices", visits)) look();
  control("setup-fields").disabled = control("switch-off").disabled = isBusy || !choices;
  setText("setup-locked", !rig ? "Start with bci-stream start to set up here." : isBusy ? "Set-up is locked during a sitting." : "");
  const device = status?.device;
  const actions = device?.present ? (device.actions ?? []) : [];
  if (changed("tests", [actions, isBusy])) {
    const buttons = actions.map((action) => button(`Test ${action}`, `Test ${action}`, () => askToTest(action)));
    refill("tests", isBusy ? [] : buttons.map((own) => element("li", {}, own)));
  }
  const idle = actions.length ? "Nobody should be in it. Stop works as ever." : "Once a device is saved and plugged in, it can be tested here.";
  setText("test-note", device?.doing ? `Moving: ${device.doing}` : idle);
}

/** @param {string} action */
function askToTest(action) {
  const test = () => request("test", { action, clock: state.status?.clock });
  askFirst(`The device will make the movement “${action}” once. Is nobody in it?`, "Move it once", test);
}

/**
 * Refill a menu, and keep its choice if that is still there.
 * @param {string} id
 * @param {string[][]} options Each one's value and words.
 * @param {string | undefined} wanted
 */
function offer(id, options, wanted) {
  const select = control(id);
  const kept = [wanted, select.value].find((own) => options.some(([value]) => value === own));
  select.replaceChildren(...options.map(([value, words]) => new Option(words, value)));
  select.value = kept ?? options[0][0];
}

/** @param {Record<string, string>} ports */
const portOptions = (ports) => Object.entries(ports).map(([port, what]) => [port, `${port} (${what})`]);

/** @param {boolean} keepsAnswers */
async function look(keepsAnswers = false) {
  choices = (await request("choices")) ?? choices;
  if (!choices) return;
  const { streams, boards, profiles, serial_ports } = choices;
  const now = keepsAnswers ? undefined : choices.now;
  const { stream, serial_port, devices } = choices.now;
  const boardOptions = Object.keys(boards).map((name) => [name, name.replaceAll("_", " ")]);
  const amplifiers = [
    ["", "Choose…"],
    ...Object.entries(streams).map(([name, labels]) => [`stream:${name}`, `Stream: ${name}, ${labels.length} channels`]),
    ...(stream && !streams[stream] ? [[`stream:${stream}`, `Stream: ${stream}, not running`]] : []),
    ...boardOptions.map(([name, words]) => [`board:${name}`, `Board: ${words}`]),
    ...(boardOptions.length ? [[`board:${PLAYBACK}`, "Board: playback of a file"]] : []),
  ];
  offer("amplifier", amplifiers, now && (now.board ? `board:${now.board}` : `stream:${stream}`));
  offer("master-board", [["", "Choose…"], ...boardOptions], now?.master_board);
  const unplugged = serial_port && !serial_ports[serial_port] ? { [serial_port]: "not plugged in" } : {};
  offer("board-port", [["", "None: it is wireless"], ...portOptions({ ...serial_ports, ...unplugged })], now?.serial_port);
  const kept = devices.length ? [["keep", `As it is: ${devices.join(", ")}`]] : [];
  offer("profile", [...kept, ["", "No device"], ...Object.entries(profiles)], now && devices.length ? "keep" : undefined);
  offer("device-port", [["", "Choose…"], ...portOptions(choices.device_ports)], undefined);
  $("files-to-play").replaceChildren(...choices.files.map((name) => new Option(name)));
  $("electrode-names").replaceChildren(...Object.keys(choices.electrodes).map((name) => new Option(name)));
  setText("amplifier-note", choices.no_boards ? `Boards cannot be listed. ${choices.no_boards}` : "");
  setText("rig-path", choices.path);
  if (now) {
    control("file-to-play").value = now.file ?? "";
    listChannels(now.names);
  }
  showQuestions();
}

function amplifier() {
  const [kind, ...rest] = control("amplifier").value.split(":");
  return { stream: kind === "stream" ? rest.join(":") : "", board: kind === "board" ? rest.join(":") : "" };
}

function showQuestions() {
  const { board } = amplifier();
  const asked = { "board-port": board && board !== PLAYBACK, "file-to-play": board === PLAYBACK, "master-board": board === PLAYBACK };
  const hasPort = !["", "keep"].includes(control("profile").value);
  for (const [id, isAsked] of Object.entries({ ...asked, "device-port": hasPort })) {
    control(id).disabled = !isAsked;
    /** @type {HTMLElement} */ ($(id).parentElement).hidden = !isAsked;
  }
}

/** @param {string[]} names Those that the file gives to the first channels. */
function listChannels(names = []) {
  const { stream, board } = amplifier();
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
  refill("channels", items, "Choose the amplifier first.");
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

$("amplifier").onchange = $("master-board").onchange = () => {
  showQuestions();
  listChannels();
};
$("profile").onchange = showQuestions;
$("channels").oninput = drawPlan;
$("look-again").onclick = () => look(true);
$("setup-form").onsubmit = async (event) => {
  event.preventDefault();
  const answers = {
    ...amplifier(),
    serial_port: answerTo("board-port"),
    file: answerTo("file-to-play"),
    master_board: answerTo("master-board"),
    labels: typedLabels(),
    profile: answerTo("profile"),
    port: answerTo("device-port"),
  };
  $("setup-done").hidden = true;
  if (!(await request("set-up", { answers }))) return;
  $("setup-done").hidden = false;
  await look();
};
$("switch-off").onclick = () => askFirst("Switch off the amplifier's bridge, the device and this console?", "Switch it all off", () => request("switch-off"));
