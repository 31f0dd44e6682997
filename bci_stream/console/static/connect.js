// The streams, live traces, and each electrode's quality.

import { $, button, changed, colour, element, placeholder, refill, setText, shape, surface } from "./dom.js";
import { request } from "./link.js";

const SIGNS = { good: "●", check: "▲", dead: "■" };
const ROW_UV = 100;
const ROWS = 32;
const grade = ({ state }) => (state === "good" ? "good" : ["hum", "noisy", "duplicate"].includes(state) ? "check" : "dead");

export function show({ eeg, streams, status }, ready) {
  const flowing = ready || status?.state === "bad-signal";
  const channels = flowing && eeg ? eeg.channels : [];
  drawTraces(channels, eeg);
  setText("trace-note", channels.length ? `last ${eeg.seconds} s · ${ROW_UV} µV between rows` : "");
  if (changed("head", channels.map(({ name, state }) => [name, state]))) {
    drawHead(channels);
    $("advice").replaceChildren(...advice(channels));
  }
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

function drawTraces(channels, eeg) {
  const area = surface("traces");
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

function drawHead(channels) {
  // Channels that name no electrode have no place on a head, so they go in rows.
  const onHead = channels.every((channel) => channel.place);
  const side = Math.ceil(Math.sqrt(channels.length));
  const reach = Math.max(0.8, ...channels.map(({ place }) => (place ? Math.hypot(...place) : 0)));
  const points = channels.map(({ place }, i) =>
    onHead
      ? [(90 * place[0]) / reach, (-90 * place[1]) / reach]
      : [(((i % side) + 0.5) / side) * 210 - 105, ((Math.floor(i / side) + 0.5) / side) * 210 - 105],
  );
  // Sized by the usual gap to a neighbour, so that one close pair does not shrink every label.
  const nearest = ([x, y], i) => Math.min(99, ...points.filter((_, j) => j !== i).map(([u, v]) => Math.hypot(x - u, y - v)));
  const gaps = points.map(nearest).sort((a, b) => a - b);
  const r = Math.min(15, gaps[Math.floor(gaps.length / 3)] / 2.05);
  const outline = [
    shape("path", { class: "outline", d: "M-13 -104 0 -118 13 -104" }),
    shape("circle", { class: "outline", r: 106 }),
  ];
  const marks = channels.map((channel, i) => {
    const level = grade(channel);
    const mark = {
      good: () => shape("circle", { r }),
      check: () => shape("path", { d: `M0 ${-1.5 * r} ${1.35 * r} ${0.8 * r} ${-1.35 * r} ${0.8 * r}z` }),
      dead: () => shape("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r }),
    }[level]();
    const label = channel.name.slice(0, 5);
    const text = shape("text", { "font-size": Math.min(0.95, 2.5 / label.length) * r }, label);
    const title = shape("title", {}, `${channel.name}: ${channel.state}`);
    return shape("g", { class: level, transform: `translate(${points[i]})` }, title, mark, text);
  });
  $("head").replaceChildren(...(onHead ? outline : []), ...marks);
}
