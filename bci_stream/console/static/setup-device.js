// @ts-check
// Set-up's device: which one, where it is plugged in, and the lines that it is sent.

import { $, control, element } from "./dom.js";
import { offer, portOptions } from "./menus.js";

/** @typedef {import("./setup.js").Choices} Choices */

const KEEP = "keep";
const OTHER_UDP = "udp://127.0.0.1:";
/** @type {Choices | null} */
let choices = null;

/**
 * @param {Choices} offered
 * @param {boolean} keepsAnswers
 */
export function fill(offered, keepsAnswers) {
  choices = offered;
  const inUse = choices.now.in_use.map(({ name }) => name);
  const kept = inUse.length ? [[KEEP, `As it is: ${inUse.join(", ")}`]] : [];
  const saved = inUse.length ? KEEP : "";
  offer(control("profile"), [...kept, ["", "No device"], ...Object.entries(choices.profiles)], keepsAnswers ? undefined : saved);
  if (keepsAnswers) for (const row of rows()) offerPorts(row);
  else listDevices();
}

const rows = () => [...$("devices").querySelectorAll("li")];

/** @param {HTMLElement} row */
const fieldsOf = (row) => /** @type {[HTMLSelectElement, HTMLInputElement]} */ ([...row.querySelectorAll("select, input")]);

/**
 * @param {HTMLElement} row
 * @param {string} [wanted]
 */
function offerPorts(row, wanted) {
  const [select, number] = fieldsOf(row);
  offer(select, [["", "Choose…"], ...portOptions(choices?.device_ports ?? {}, row.dataset.port), [OTHER_UDP, "Another UDP port on this computer"]], wanted);
  const askForNumber = () => {
    number.disabled = select.value !== OTHER_UDP;
    /** @type {HTMLElement} */ (number.parentElement).hidden = number.disabled;
  };
  select.onchange = askForNumber;
  askForNumber();
}

function listDevices() {
  const profile = control("profile").value;
  const shipped = profile ? [{ file: "", name: "", port: "", lines: choices?.lines[profile] ?? "" }] : [];
  const devices = profile === KEEP ? (choices?.now.in_use ?? []) : shipped;
  const items = devices.map(({ file, name, port, lines }) => {
    const select = element("label", {}, devices.length > 1 ? `${name} is plugged into` : "Plugged into", element("select", { required: true }));
    const number = element("label", {}, "UDP port", element("input", { type: "number", min: 1024, max: 65535, required: true }));
    const row = element("li", {}, select, number, element("small", {}, lines));
    Object.assign(row.dataset, { file, port });
    offerPorts(row, port);
    return row;
  });
  $("devices").replaceChildren(...items);
}

export function answers() {
  const profile = control("profile").value;
  const ports = rows().map((row) => {
    const [select, number] = fieldsOf(row);
    return [row.dataset.file, select.value + (number.disabled ? "" : number.value)];
  });
  return profile === KEEP ? { profile, ports: Object.fromEntries(ports) } : { profile, port: ports[0]?.[1] ?? "" };
}

$("profile").onchange = listDevices;
