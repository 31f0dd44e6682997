// The streams, live traces, and each electrode's quality.

import { $, button, changed, colour, element, placeholder, refill, setText, surface } from "./dom.js";
import { SIGNS, drawHead, grade } from "./head.js";
import { request } from "./link.js";

const ROW_UV = 100;
const ROWS = 32;

export function show({ eeg, streams, status }, ready) {
  const flowing = ready || status?.state === "bad-signal";
  const channels = flowing && eeg ? eeg.channels : [];
  drawTraces("traces", channels, eeg);
  setText("trace-note", channels.length ? `last ${eeg.seconds} s · ${ROW_UV} µV between rows` : "");
  drawHead("head", channels, true);
  if (changed("advice", channels.map(({ name, state }) => [name, state]))) $("advice").replaceChildren(...advice(channels));
  const used = [flowing && status.stream, ...(status?.marker_streams ?? [])];
  if (changed("streams", [streams, used])) {
    const items = (streams ?? []).map((stream) => streamItem(stream, used.includes(stream.name)));
    refill("streams", items, "None found. Start the amplifier's LSL stream.");
  }
}

function streamItem({ name, channels, rate_hz, eeg }, used) {
  const about = eeg ? `${channels} channels, ${rate_hz} Hz` : rate_hz ? "other" : "markers";
  const item = element("li", {}, element("span", {}, name), element("small", {}, used ? `${about} · in use` : about));
  if (eeg && !used) item.append(button("Use", `Use ${name}`, () => request("connect", { text: name })));
  return item;
}

function advice(channels) {
  const faulty = Map.groupBy(channels.filter((channel) => channel.advice), (channel) => channel.advice);
  if (channels.length && !faulty.size) return [element("li", {}, `All ${channels.length} electrodes are good.`)];
  return [...faulty].map(([words, group]) => {
    const names = `${SIGNS[grade(group[0])]} ${group.map((channel) => channel.name).join(", ")}`;
    return element("li", {}, element("b", {}, names), ` – ${words}`);
  });
}

export function drawTraces(id, channels, eeg) {
  const area = surface(id);
  if (!channels.length) return placeholder(area, "No live EEG");
  const { pen, width, height, rem } = area;
  const columns = Math.ceil(channels.length / ROWS);
  const rows = Math.ceil(channels.length / columns);
  const [across, down] = [width / columns, height / rows];
  const size = Math.min(1.1 * rem, 0.85 * down);
  const margin = 4.2 * size;
  pen.font = `600 ${size}px system-ui, sans-serif`;
  channels.forEach((channel, index) => {
    const [left, middle] = [Math.floor(index / rows) * across, ((index % rows) + 0.5) * down];
    const level = grade(channel);
    pen.fillStyle = colour(level === "check" ? "amber" : "ink");
    pen.fillText(level === "good" ? channel.name : `${SIGNS[level]} ${channel.name}`, left, middle, margin - 6);
    pen.strokeStyle = colour(level === "good" ? "blue" : "amber");
    pen.beginPath();
    const step = (across - margin - rem / 2) / eeg.points;
    channel.uv.forEach((value, i) => {
      const x = left + margin + (eeg.points - channel.uv.length + i) * step;
      pen.lineTo(x, middle - down * Math.max(-0.7, Math.min(0.7, value / ROW_UV)));
    });
    pen.stroke();
  });
}
