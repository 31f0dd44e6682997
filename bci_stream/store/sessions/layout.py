"""A session folder: EEG, markers, messages, settings and checkpoints. `writer.py` fills it."""

FORMAT = "bci-stream session"
VERSION = 3
INDEX = "session.json"
MESSAGES = "messages.jsonl"
NOTE = "note.txt"
CHECKPOINT = "checkpoint.bci"
