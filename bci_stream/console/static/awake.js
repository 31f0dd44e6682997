// @ts-check
// Keep the display on, and so the computer awake. A page on a sleeping display counts as hidden.

const RETRY_MS = 5000;
/** @type {WakeLockSentinel | null} */
let lock = null;
let askedAt = -Infinity;

/**
 * Call it often: the browser lets the lock go whenever the page is hidden.
 * @param {boolean} isWanted
 */
export async function keepAwake(isWanted) {
  const isHeld = lock && !lock.released;
  if (!isWanted && isHeld) await lock?.release();
  if (!isWanted || isHeld || document.hidden || performance.now() - askedAt < RETRY_MS) return;
  askedAt = performance.now();
  // A browser may refuse, as on a low battery. Then the next call asks again.
  lock = (await navigator.wakeLock?.request("screen").catch(() => null)) ?? null;
}
