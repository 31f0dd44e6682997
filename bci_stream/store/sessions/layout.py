"""A session folder: EEG, markers, messages, settings and checkpoints. `writer.py` fills it."""

import glob
import json
from dataclasses import dataclass
from pathlib import Path

FORMAT = "bci-stream session"
VERSION = 2
INDEX = "session.json"
MESSAGES = "messages.jsonl"
NOTE = "note.txt"
CHECKPOINT = "checkpoint.bci"


@dataclass(frozen=True)
class LastCheckpoint:
    path: Path
    stream_uid: str | None


def last_checkpoint(root: Path, model_digest: str) -> LastCheckpoint | None:
    """The newest checkpoint that was adapted from the model file with this digest."""
    found = []
    for name in glob.glob(f"*/{CHECKPOINT}", root_dir=root):  # noqa: PTH207 (it never raises)
        path = root / name
        try:
            index = json.loads(path.with_name(INDEX).read_bytes())
            if index["checkpoint_of"] == model_digest:
                found.append((path.stat().st_mtime_ns, path, index["stream_uid"]))
        except (OSError, ValueError, KeyError, TypeError):
            continue  # not a session of ours
    return LastCheckpoint(*max(found)[1:]) if found else None
