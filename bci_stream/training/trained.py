"""A model, with what was found while training it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from bci_stream.engine.model import Model


@dataclass(frozen=True)
class Trained:
    model: Model
    left_out: dict[str, str]
    dropped: Counter[str]
    notes: list[str]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """What `train --json` prints."""
        model = self.model
        return {
            "preset": model.preset,
            "trials": dict(zip(model.task.classes, model.class_trials.tolist(), strict=True)),
            "channels": model.montage.names,
            "left_out": self.left_out,
            "dropped": dict(self.dropped.most_common()),
            "notes": self.notes,
            "warnings": self.warnings,
            "self_paced": model.is_self_paced,
            "participant": model.participant,
            "people": model.people,
            "side": model.side,
            "held_out": model.score.trials,
            "accuracy": model.score.accuracy,
            "chance": model.score.chance,
            "usable": model.score.usable,
        }
