// @ts-check
// The menus of Set-up.

/**
 * Refill a menu, and keep its choice if that is still there.
 * @param {HTMLElement & { value: string }} select
 * @param {string[][]} options Each one's value and words.
 * @param {string | null | undefined} wanted
 */
export function offer(select, options, wanted) {
  const kept = [wanted, select.value].find((own) => options.some(([value]) => value === own));
  select.replaceChildren(...options.map(([value, words]) => new Option(words, value)));
  select.value = kept ?? options[0][0];
}

/**
 * @param {Record<string, string>} ports What is on each.
 * @param {string | null | undefined} saved It is offered even while nothing is plugged in.
 */
export function portOptions(ports, saved) {
  const others = saved && !(saved in ports) ? { [saved]: saved.startsWith("udp:") ? "as saved" : "not plugged in" } : {};
  return Object.entries({ ...ports, ...others }).map(([port, what]) => [port, `${shortName(port)} (${what})`]);
}

/** @param {string} port */
const shortName = (port) => port.replace("udp://127.0.0.1:", "UDP port ").replace(/^(udp:\/\/|\/dev\/(serial\/by-id\/)?)/, "");
