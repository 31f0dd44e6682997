"""A model file as the service uses it, and whether to resume from its last checkpoint."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from bci_stream.config import Settings
from bci_stream.decoding.pairwise import warm_up
from bci_stream.engine.model import Model
from bci_stream.errors import UserError
from bci_stream.store.model_file import load_model
from bci_stream.store.session import last_checkpoint

log = structlog.get_logger()


@dataclass(frozen=True)
class LoadedModel:
    """`checkpoint` is an adapted state of `model`, last used on the stream with `stream_uid`."""

    path: Path
    model: Model
    digest: str
    checkpoint: Model | None = None
    stream_uid: str | None = None

    def start_for(self, stream_uid: str, settings: Settings) -> Model:
        """While the amplifier's stream is the same, so is the sitting."""
        same_sitting = stream_uid == self.stream_uid
        if self.checkpoint is None or not (same_sitting or settings.resume == "always"):
            return self.model
        log.info("resuming from the last checkpoint", same_sitting=same_sitting)
        return replace(self.checkpoint, mid_sitting=same_sitting)


def load(path: Path, settings: Settings | None = None) -> LoadedModel:
    """With `settings`, also look for a checkpoint to resume from."""
    model = load_model(path)
    for member in model.decoder.members:  # or the first retraining would hold up decisions
        warm_up(member.estimator.recipe)
    with path.open("rb") as file:
        loaded = LoadedModel(
            path.absolute(), model, hashlib.file_digest(file, "sha256").hexdigest()
        )
    if settings is None or settings.resume == "never":
        return loaded
    if (last := last_checkpoint(settings.sessions, loaded.digest)) is None:
        return loaded
    try:
        return replace(loaded, checkpoint=load_model(last.path), stream_uid=last.stream_uid)
    except UserError as error:
        log.warning("not resuming", cause=str(error))
        return loaded
