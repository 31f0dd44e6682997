"""What a sitting's checkpoints cost, against writing the whole model after each trial."""

import time
from collections.abc import Iterator
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.engine.model import Model
from bci_stream.events import Decision
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import entries_of, save_model
from bci_stream.store.sessions.checkpoint import CheckpointFile
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from scripts.harness import CLASSES, table

_CALIBRATION_TRIALS = 144
_SITTING_TRIALS = 200
_MODES = {
    "The default": Settings(),
    "`--early --supervised`": Settings(early=True, supervised=True),
}


def checkpoints(folder: Path, trials: int) -> str:
    person = Participant(22, 250)
    calibration = person.record(person.cues(_CALIBRATION_TRIALS), rest_s=0)
    model = train([calibration], Plan(CLASSES), Settings()).model
    sitting = person.record(person.cues(_SITTING_TRIALS), shift_at=_SITTING_TRIALS // 3, rest_s=0)
    rows = [(name, *_costs(_adapting(model, sitting, own), folder)) for name, own in _MODES.items()]
    header = ("Settings", "Whole (MB)", "As updates (MB)", "Ratio", "Processor time, ratio")
    return f"22 channels, {_SITTING_TRIALS} trials\n\n{table(header, rows)}"


def _adapting(model: Model, sitting: Recording, settings: Settings) -> Iterator[Model]:
    engine = Engine(settings)
    engine.load(model)
    for event in play(engine, sitting.engine_input(settings, model.montage)):
        if isinstance(event, Decision) and engine.learner:
            yield engine.learner.checkpoint()


def _costs(models: Iterator[Model], folder: Path) -> tuple[str, ...]:
    whole, updated, file = folder / "whole.bci", folder / "updated.bci", CheckpointFile()
    whole_bytes = updated_bytes = size = 0
    whole_s = updated_s = 0.0
    for model in models:
        began = time.process_time()
        save_model(model, whole)
        between = time.process_time()
        file.save(updated, entries_of(model))
        whole_s, updated_s = whole_s + between - began, updated_s + time.process_time() - between
        before, size = size, updated.stat().st_size
        whole_bytes += whole.stat().st_size
        updated_bytes += size - before if size > before else size
    file.finish(updated)
    updated_bytes += updated.stat().st_size
    sizes = (f"{own / 1e6:.0f}" for own in (whole_bytes, updated_bytes))
    return (*sizes, f"{updated_bytes / whole_bytes:.3f}", f"{updated_s / whole_s:.2f}")
