"""A model file as the service uses it, and whether to resume from its last checkpoint."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import structlog

from bci_stream.config import Settings
from bci_stream.decoding.methods.pairwise import warm_up
from bci_stream.engine.model import Model
from bci_stream.errors import UserError
from bci_stream.store.models.file import load_model
from bci_stream.store.participants import affected_side, check_owner, owner_of
from bci_stream.store.sessions.facts import recorded_side
from bci_stream.store.sessions.layout import CHECKPOINT
from bci_stream.store.sessions.resuming import (
    InterruptedSitting,
    interrupted_sitting,
    last_checkpoint,
)

log = structlog.get_logger()


@dataclass(frozen=True)
class LoadedModel:
    """`checkpoint` is an adapted state of `model`, last used on the stream with `stream_uid`."""

    path: Path
    model: Model
    digest: str
    checkpoint: Model | None = None
    stream_uid: str | None = None
    owner: str | None = None
    caveat: str | None = None

    def for_participant(self, code: str | None) -> "LoadedModel":
        """Label the model and its checkpoints as this participant's. Refuses another's model."""
        check_owner(self.owner, code)
        return replace(self, model=replace(self.model, participant=code or self.owner))

    def start_for(self, stream_uid: str, settings: Settings) -> Model:
        """The model to start from: the checkpoint if it should be resumed, or else the original.

        An unchanged amplifier stream means that the same sitting is still going on.
        """
        same_sitting = stream_uid == self.stream_uid
        if self.checkpoint is None or not (same_sitting or settings.resume == "always"):
            return self.model
        log.info("resuming from the last checkpoint", same_sitting=same_sitting)
        return replace(self.checkpoint, mid_sitting=same_sitting)


def load(path: Path, side: str | None, settings: Settings | None = None) -> LoadedModel:
    """Load a model for this affected `side`. With `settings`, look for a checkpoint to resume."""
    model = load_model(path).facing(side)
    if model.side is None and (own := side if model.is_starter else recorded_side(path.parent)):
        model = model.for_side(own)
    if doubt := model.doubt_about(side):
        log.warning(doubt)
    for member in model.decoder.members:  # or the first retraining would hold up decisions
        warm_up(member.estimator.recipe)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    loaded = LoadedModel(path.absolute(), model, digest, owner=owner_of(model, path))
    if settings is None:
        return loaded
    loaded = loaded.for_participant(settings.participant)
    if settings.resume == "never":
        return loaded
    if (last := last_checkpoint(settings, digest)) is None:
        if settings.resume == "always":
            log.warning("not resuming", cause="this model has no checkpoint yet")
        return loaded
    try:
        return replace(loaded, checkpoint=load_model(last.path), stream_uid=last.stream_uid)
    except UserError as error:
        log.warning("not resuming", cause=str(error))
        return loaded


class Beginning(NamedTuple):
    """What a service starts with. `started_with` is the digest of the model that it was given."""

    loaded: LoadedModel | None
    interrupted: InterruptedSitting | None
    started_with: str | None


def beginning(settings: Settings, model: Path | None) -> Beginning:
    """Go on with an interrupted sitting, unless the service is now given another model."""
    given = load(model, affected_side(settings, settings.participant), settings) if model else None
    digest = given.digest if given else None
    if (sitting := interrupted_sitting(settings)) is None:
        return Beginning(given, None, digest)
    folder = str(sitting.folder)
    if digest not in (None, sitting.model_digest, sitting.index.get("started_with")):
        log.warning("not going on with an interrupted sitting: it had another model", folder=folder)
        sitting.claim.release()
        return Beginning(given, None, digest)
    log.info("going on with an interrupted sitting", folder=folder)
    resumed = _as_interrupted(sitting)
    if resumed and digest not in (None, sitting.model_digest):
        caveat = (
            f"{model} is not in use: the interrupted sitting goes on with the model that was "
            "loaded after it. Start with --resume never to use it"
        )
        resumed = replace(resumed, caveat=caveat)
    if given and not resumed:
        resumed = given.for_participant(sitting.participant)
    return Beginning(resumed, sitting, digest)


def _as_interrupted(sitting: InterruptedSitting) -> LoadedModel | None:
    """The decoder that an interrupted sitting was using, if it used one."""
    if sitting.model_digest is None:
        return None
    try:
        loaded = load(sitting.folder / CHECKPOINT, side=None).for_participant(sitting.participant)
    except UserError as error:
        log.warning("not resuming", cause=str(error))
        return None
    model = replace(loaded.model, mid_sitting=True)
    return replace(loaded, model=model, digest=sitting.model_digest)
