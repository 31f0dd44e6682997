// Small helpers. Text only ever enters the page as text nodes, never as markup.

/** @type {(id: string) => HTMLElement} */
export const $ = (id) => document.getElementById(id);
/** @type {(id: string) => HTMLElement & { value: string, disabled: boolean }} A button, menu or field. */
export const control = $;
export const percent = (share) => `${Math.round(100 * share)}%`;
export const when = (date) => new Date(date).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// `name` tells a row's button from its neighbours', for a screen reader and for `refill`.
export function button(text, name, onclick, className = "") {
  const made = element("button", { ariaLabel: name, onclick, className }, text);
  made.dataset.key = name;
  return made;
}

// Replaces a list's items. Focus returns to the control with the same key, or else to the list.
export function refill(id, items, otherwise = "") {
  const list = $(id);
  const key = list.contains(document.activeElement) && document.activeElement.dataset.key;
  list.replaceChildren(...(items.length || !otherwise ? items : [element("li", { className: "empty" }, otherwise)]));
  if (!key) return;
  list.tabIndex = -1;
  ([...list.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === key) ?? list).focus();
}

export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// Shows a banner, or hides it when there is nothing to say.
export function banner(id, text) {
  setText(id, text ?? "");
  $(id).hidden = !text;
}

// Redraws only what changed, which keeps keyboard focus and leaves the processor alone.
const drawn = new Map();
export function changed(id, data) {
  const key = JSON.stringify(data ?? null);
  if (drawn.get(id) === key) return false;
  drawn.set(id, key);
  return true;
}

export function bar(name, value, mark) {
  const level = element("div", { className: value >= mark ? "level over" : "level" });
  const tick = element("div", { className: "mark" });
  level.style.width = percent(value ?? 0);
  tick.style.left = percent(mark);
  const figure = value == null ? "–" : percent(value);
  return [element("span", {}, name), element("div", { className: "track" }, level, tick), element("b", {}, figure)];
}

// A cleared drawing context in CSS pixels, with its size and the size of a rem.
export function surface(id) {
  const canvas = $(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  pen.font = `${rem}px system-ui, sans-serif`;
  pen.textBaseline = "middle";
  return { pen, width, height, rem };
}

export function placeholder({ pen, width, height }, text) {
  pen.fillStyle = colour("soft");
  pen.textAlign = "center";
  pen.fillText(text, width / 2, height / 2, width);
}
