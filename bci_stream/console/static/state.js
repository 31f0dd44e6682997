// @ts-check
// The types of the snapshot that the console sends several times a second. No page loads this file.

/**
 * @typedef {object} Electrode
 * @property {string} name
 * @property {[number, number] | null} place Seen from above, with the head's equator at radius 1.
 * @property {number} channel Which of the amplifier's inputs it is on, from 1.
 * @property {string} state
 * @property {string} [advice]
 *
 * @typedef {object} Status
 * @property {string} state
 * @property {boolean} armed
 * @property {number} clock
 * @property {string | null} model
 * @property {string | null} participant
 * @property {{ present: boolean, doing: string | null, actions: string[] | null, name: string } | null} device
 *
 * @typedef {object} Task What the loaded model does.
 * @property {string[]} classes
 * @property {string | null} idle
 * @property {boolean} self_paced
 * @property {boolean} usable
 * @property {string | null} side The hand that it was trained for, if it knows.
 * @property {number} threshold
 * @property {boolean} is_threshold_given
 * @property {{name: string, setting: string, value: number, words: string, is_chosen: boolean}[]} levels
 *
 * @typedef {object} Sequence How far a protocol has come.
 * @property {string} state
 * @property {boolean} calibrating
 * @property {number} done
 * @property {number} total
 * @property {{ words: string, picture: string }} shown
 *
 * @typedef {object} Counts The sitting's figures, as its report will have them.
 * @property {number} trials
 * @property {number} commanded
 * @property {number} commands
 * @property {number | null} movements The completed ones; null without a device.
 * @property {string} movements_note
 * @property {number} attempts Those made while armed.
 * @property {number} disarmed The other attempts.
 * @property {number} moved
 * @property {number} rests
 * @property {number} rests_moved
 *
 * @typedef {object} State
 * @property {Status | null} [status]
 * @property {Task | null} [task]
 * @property {Sequence | null} [sequence]
 * @property {Counts | null} [counts]
 * @property {Electrode[] | null} [electrodes]
 * @property {{ has_file: boolean, troubles: Record<string, string>, saves: number } | null} [rig]
 * @property {{ trouble: import("./notice.js").Notice | null }} [notices]
 */

export {};
