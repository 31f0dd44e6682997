"""A checkpoint that grows by updates is the model that was saved last, wherever a kill cuts it."""

import pytest

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import Decision
from bci_stream.store.models.file import as_zip, entries_of, load_model
from bci_stream.store.models.updates import changes
from bci_stream.store.sessions.checkpoint import CheckpointFile
from bci_stream.therapy.models import describe
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, ROOT


def as_bytes(model):
    return as_zip(entries_of(model))


@pytest.fixture(scope="module", params=[False, True], ids=["unsupervised", "supervised"])
def models(request, calibration, sitting):
    """After each trial. The training set and the recent trials fill up, and drop their oldest."""
    small = Settings(decoder={"max_trials": 34, "recent_trials": 3, "looks": 1})
    model, settings = (
        train([calibration], Plan(CLASSES), small).model,
        Settings(supervised=request.param),
    )
    (engine := Engine(settings)).load(model)
    events = play(engine, sitting.engine_input(settings, model.montage))
    return [engine.learner.checkpoint() for event in events if isinstance(event, Decision)]


def test_each_update_is_small_and_exact_and_the_end_is_a_plain_zip(models, tmp_path):
    path, file, sizes = tmp_path / "checkpoint.bci", CheckpointFile(), []
    for model in models:
        file.save(path, entries_of(model))
        sizes.append(path.stat().st_size)
        assert as_bytes(load_model(path)) == as_bytes(model)
    assert 0 < sizes[-1] - sizes[-2] < sizes[0] / 3
    file.finish(path)
    assert path.read_bytes() == as_bytes(models[-1])


def test_an_update_repeats_no_array_of_a_model_that_has_not_changed(models):
    update = changes(entries_of(models[-1]), entries_of(models[-1]))
    assert [name for name in update if name.endswith(".npy")] == []


def test_a_cut_loses_only_the_last_update_and_other_damage_is_refused(models, tmp_path):
    path, file, sizes = tmp_path / "checkpoint.bci", CheckpointFile(), []
    for model in models[:3]:
        file.save(path, entries_of(model))
        sizes.append(path.stat().st_size)
    data = path.read_bytes()
    for size in (sizes[1] + 5, sizes[1] + 40, (sizes[1] + sizes[2]) // 2, sizes[2] - 1):
        path.write_bytes(data[:size])
        assert as_bytes(load_model(path)) == as_bytes(models[1])
        assert not describe(path).get("error")
    file.save(path, entries_of(models[3]))  # the file is no longer as it was left
    assert path.read_bytes() == as_bytes(models[3])

    path.write_bytes(data[: sizes[1] - 100] + data[sizes[1] :])
    with pytest.raises(UserError, match="damaged"):
        load_model(path)


def test_stored_updates_of_version_1():
    """Four whole updates from simulated EEG, and one that was cut. Never regenerate it."""
    decoder = load_model(ROOT / "tests/stored_checkpoints/version-1.bci").decoder
    assert (decoder.adapted, len(decoder.lead.trained.labels)) == (4, 12)
