// @ts-check
// A report in a frame. The console makes it from the records, so loading it again keeps it true.

import { $ } from "./dom.js";

export class FramedPage {
  #frame;
  /** @type {string | null} */
  #address = null;
  /** @type {string | null} */
  #version = null;
  /** @type {string | null} */
  #loading = null;
  #loads = 0;
  #scrolled = 0;

  /** @param {string} id */
  constructor(id) {
    this.#frame = /** @type {HTMLIFrameElement} */ ($(id));
    this.#frame.addEventListener("load", () => this.#arrive());
  }

  /** Whether what is shown is what was last asked for. */
  get isCurrent() {
    return this.#address !== null && this.#loading === null && this.#version !== null;
  }

  /**
   * Call it with every snapshot. One load runs at a time, since each may take a job.
   * @param {string | null} address
   * @param {unknown} facts The page is loaded again when these change.
   */
  show(address, facts = null) {
    const version = JSON.stringify(address && facts);
    const isSame = address === this.#address;
    if (isSame && (version === this.#version || this.#loading)) return;
    this.#scrolled = isSame && this.#frame.contentDocument ? (this.#frame.contentWindow?.scrollY ?? 0) : 0;
    this.#address = address;
    this.#version = version;
    this.#loading = address && new URL(`${address}?${++this.#loads}`, location.href).href;
    this.#frame.hidden ||= !isSame;
    this.#frame.ariaBusy = String(Boolean(address));
    // This leaves no history, so Back cannot bring another person's page back.
    this.#frame.contentWindow?.location.replace(this.#loading ?? "about:blank");
  }

  print() {
    this.#frame.contentWindow?.print();
  }

  #arrive() {
    const page = this.#frame.contentDocument;
    if (!this.#loading || (page && page.URL !== this.#loading)) return;
    this.#loading = null;
    this.#frame.ariaBusy = "false";
    this.#frame.hidden = !page;
    // Without a document, it is the browser's own page of failure.
    if (page) this.#frame.contentWindow?.scrollTo(0, this.#scrolled);
    else this.#version = null;
  }
}
