// @ts-check
// A screen's WebSocket to the console. It gets what to show, and says that it is being seen.

const SILENT_MS = 1500;
const RENEW_MS = 200;

/**
 * @typedef {object} Frame What a screen is to show.
 * @property {number} [step] Counts the changes of picture.
 * @property {boolean} [is_cue] The cue's marker waits for word that this frame has been drawn.
 */

export class ScreenLink {
  #socket = new WebSocket(`ws://${location.host}/ws?participant`);
  #listening = new AbortController();
  #renewedAt = -Infinity;
  #watchdog = 0;
  /** @type {number | undefined} */
  #step;
  #screen;

  /**
   * @param {object} screen
   * @param {(frame: Frame) => void} screen.show
   * @param {() => void} screen.onSilence A cue must not outlast the console, so take it down.
   * @param {() => void} screen.onClose
   * @param {() => void} [screen.onOpen]
   * @param {() => void} [screen.onCue] The cue has just reached the monitor.
   * @param {() => boolean} [screen.isMuted]
   */
  constructor(screen) {
    this.#screen = screen;
    const options = { signal: this.#listening.signal };
    this.#socket.addEventListener("open", () => screen.onOpen?.(), options);
    this.#socket.addEventListener("message", ({ data }) => this.#take(JSON.parse(data)), options);
    this.#socket.addEventListener("close", () => this.#lose(), options);
    document.addEventListener("visibilitychange", () => this.#renew(), options);
    // A page that is left may be kept for the Back button, with its socket open.
    addEventListener("pagehide", () => this.#socket.close(), options);
  }

  /**
   * @param {object} message
   * @returns {boolean} Whether it could be sent.
   */
  tell(message) {
    const isOpen = this.#socket.readyState === WebSocket.OPEN;
    if (isOpen) this.#socket.send(JSON.stringify(message));
    return isOpen;
  }

  close() {
    clearTimeout(this.#watchdog);
    this.#listening.abort();
    this.#socket.close();
  }

  /** @param {Frame} frame */
  #take(frame) {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#notSeen(), SILENT_MS);
    const isNewCue = frame.is_cue && frame.step !== this.#step;
    this.#step = frame.step;
    this.#screen.show(frame);
    if (isNewCue) this.#reportWhenDrawn(frame.step);
    // Messages set the pace, because a browser slows the timers of a window in the background.
    if (performance.now() - this.#renewedAt > RENEW_MS) this.#renew();
  }

  /** @param {number | undefined} step */
  async #reportWhenDrawn(step) {
    await new Promise(requestAnimationFrame);
    // The next frame begins as this one reaches the screen.
    const drawnAt = await new Promise(requestAnimationFrame);
    if (this.#step !== step) return;
    this.tell({ do: "drawn", step, drawn_ms: Date.now() - (performance.now() - drawnAt) });
    this.#screen.onCue?.();
  }

  #renew(visible = !document.hidden) {
    this.#renewedAt = performance.now();
    this.tell({ do: "renew", visible, muted: this.#screen.isMuted?.() ?? false });
  }

  #notSeen() {
    this.#step = undefined;
    this.#renew(false);
    this.#screen.onSilence();
  }

  #lose() {
    this.#notSeen();
    this.close();
    this.#screen.onClose();
  }
}
