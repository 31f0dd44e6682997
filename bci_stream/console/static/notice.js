// @ts-check
// A banner in the therapist's words. The engineer's sentence is folded away under Details.

import { $, changed, element } from "./dom.js";

/**
 * @typedef {object} Notice
 * @property {string | null} words
 * @property {string} [details]
 */

/**
 * Show these in a banner, or hide it if none has words.
 * @param {string} id
 * @param {(Notice | null | undefined)[]} notices
 */
export function notify(id, ...notices) {
  const said = notices.flatMap((own) => (own?.words ? [own] : []));
  if (!changed(id, said)) return;
  const details = said.flatMap((own) => (own.details && own.details !== own.words ? [own.details] : [])).join(" · ");
  const open = Boolean($(id).querySelector("details")?.open);
  const folded = details ? [element("details", { open }, element("summary", {}, "Details"), details)] : [];
  $(id).replaceChildren(...(said.length ? [element("span", {}, said.map(({ words }) => words).join(" "))] : []), ...folded);
  $(id).hidden = !said.length;
}

/** @param {string} id */
export const wordsIn = (id) => $(id).firstChild?.textContent;
