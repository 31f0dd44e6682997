"""Sittings of simulated people, written as the service and the console write them."""

import json
from dataclasses import replace
from datetime import datetime

from bci_stream.events import Command, Decision, DeviceState, Movement, Status
from bci_stream.link.protocol import Framer
from bci_stream.recordings.simulate import Participant
from bci_stream.store.participants import sittings_of
from bci_stream.therapy import records
from tests.support.rig import save_xdf

DEVICE = Status(state="ready", device=DeviceState(name="hand", present=True))


def recording(cues, seed=1, strength=0.5, channels=8):
    return Participant(channels, 125, seed, strength).record(cues, rest_s=2)


def write_sitting(root, code, day, eeg=None, messages=(), log=(), model=None):
    """`messages` and `log` hold (seconds into the sitting, what was written then)."""
    if code and code not in [row["code"] for row in records.participants(root)]:
        records.create(root, code, "left")
    folder = sittings_of(root, code) / f"2027-01-{day:02}_100000"
    folder.mkdir(parents=True)
    began_s = datetime(2027, 1, day, 10).timestamp()
    if model:
        (folder / "model-001.bci").write_bytes(model.read_bytes())
    parts = []
    if eeg:
        save_xdf(eeg, folder / "eeg-001.xdf")
        parts = [{"file": "eeg-001.xdf", "model": "model-001.bci" if model else None}]
    (folder / "session.json").write_text(json.dumps({"version": 1, "settings": {}, "parts": parts}))
    framer = Framer("rig")
    with (folder / "messages.jsonl").open("w") as file:
        for time_s, message in sorted(messages, key=lambda pair: pair[0]):
            body = json.loads(framer.frame(message).partition(b" ")[2])
            print(json.dumps(body | {"topic": message.topic, "time": began_s + time_s}), file=file)
    if log:
        lines = (json.dumps({"v": 1, "time": began_s + at} | line) + "\n" for at, line in log)
        (folder / "sitting.jsonl").write_text("".join(lines))
    return folder


def decided(eeg, trial, label, decided_s=3.5, no_command=None, reason=None, moves=False):
    """The messages for one cue of a recording."""
    onset, cue = eeg.markers[trial]
    at, no_command = onset + decided_s, no_command or reason
    action = None if no_command else label
    outcome = {"label": label, "reason": reason, "no_command": no_command, "action": action}
    outcome["reason_code"] = getattr(reason, "code", None)
    messages = [Decision(trial=trial, onset=onset, cue=cue, decided_s=decided_s, **outcome)]
    messages += [Command(action=action, ttl_ms=500, onset=at)] if action else []
    messages += [Movement(device="hand", action=action)] if action and moves else []
    return [(at, message) for message in messages]


def with_markers(eeg, *markers):
    return replace(eeg, markers=tuple(sorted([*eeg.markers, *markers])))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
