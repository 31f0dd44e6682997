"""What is resumed, and the order of sittings, come from the records alone."""

import os
import shutil
import time
from pathlib import Path
from unittest.mock import patch

import pytest

from bci_stream import UserError
from bci_stream.config import Settings
from bci_stream.service.control.models import beginning, load
from bci_stream.store.models.file import save_model
from bci_stream.store.sessions import claim, order
from bci_stream.store.sessions.resuming import interrupted_sitting, last_checkpoint
from bci_stream.therapy import records
from tests.support.virtual import Bench, trained, trained_with_rest
from tests.unit.service.test_sitting_rules import Console

THERAPY = {"protocol": "hand", "classes": ["left", "right"], "order": [["left", "right"]]}
DAY_S = 86_400


@pytest.fixture
def models(tmp_path):
    made = {"first": trained(), "second": trained(ridge=2.0), "other": trained_with_rest()}
    for name, model in made.items():
        save_model(model, tmp_path / f"{name}.bci")
    return {name: tmp_path / f"{name}.bci" for name in made}


@pytest.fixture
def settings(tmp_path):
    records.create(tmp_path / "sessions", "P1", "left")
    return Settings(sessions=tmp_path / "sessions")


def begin(settings, model, clock_error_s=0.0, **changes):
    """A lab in the middle of a protocol, whose time of day is this machine's."""
    given = {"sessions": settings.sessions, "participant": "P1"} | changes
    lab = Bench(loaded=load(model, None), day_s=time.time() + clock_error_s - 60, **given)
    lab.console = Console(lab)
    lab.console.step("start", **THERAPY)
    return lab


def a_trial(lab):
    lab.trial()
    lab.console.step("trial", cue="left")


def interrupt(settings, model, **options):
    with begin(settings, model, **options) as lab:
        a_trial(lab)
        return lab.recorder.folder


def test_only_this_rigs_unfinished_protocol_is_taken_up_again(settings, models):
    folder = interrupt(settings, models["first"])
    others = {"publish": "tcp://127.0.0.1:7", "rig": "b", "participant": "P9", "resume": "never"}
    for key, value in others.items():
        assert interrupted_sitting(settings.model_copy(update={key: value})) is None
    with patch("socket.gethostname", return_value="another-computer"):
        assert interrupted_sitting(settings) is None
    taken = interrupted_sitting(settings)
    assert taken.folder == folder
    assert interrupted_sitting(settings) is None  # it is taken
    taken.claim.release()
    with begin(settings, models["first"], clock_error_s=20) as lab:
        lab.console.step("finish")
    assert interrupted_sitting(settings) is None


def test_a_rig_is_known_by_its_identity_at_any_port(settings, models):
    folder = interrupt(settings, models["first"], rig="a")
    moved = settings.model_copy(update={"rig": "a", "publish": "tcp://127.0.0.1:7"})
    assert interrupted_sitting(moved).folder == folder


def test_a_sitting_that_is_being_recorded_cannot_be_taken_moved_or_deleted(settings, models):
    root = settings.sessions
    with begin(settings, models["first"]) as lab:
        a_trial(lab)
        name = lab.recorder.folder.name
        assert interrupted_sitting(settings) is None
        assert (
            last_checkpoint(
                Settings(sessions=root, participant="P1", rig="b", resume="always"),
                lab.loop.connector.loaded.digest,
            )
            is None
        )
        for deed in (lambda: records.discard(root, "P1", name), lambda: records.delete(root, "P1")):
            with pytest.raises(UserError, match="being recorded"):
                deed()
    records.discard(root, "P1", name)


def test_a_disk_that_hides_locks_still_shows_a_recording_by_its_messages(settings, models):
    folder = interrupt(settings, models["first"])
    (folder / claim.LOCK).touch()
    for since_s, is_recorded in ((1, True), (60, False)):
        with patch.object(claim.time, "time", return_value=order.last_message_s(folder) + since_s):
            assert claim.is_being_recorded(folder) == is_recorded


@pytest.mark.parametrize("ago_s", [30 * DAY_S, -365 * DAY_S], ids=["copied", "clock set back"])
def test_a_sitting_of_another_day_is_not_resumed_although_its_files_are_new(
    settings, models, ago_s
):
    interrupt(settings, models["first"], clock_error_s=-ago_s)
    assert interrupted_sitting(settings) is None


def test_a_model_that_is_given_is_used_or_refused(settings, models):
    folder = interrupt(settings, models["first"])
    with pytest.raises(UserError, match="absent"):
        beginning(settings, models["first"].with_name("absent.bci"))
    loaded, interrupted, _ = beginning(settings, models["other"])
    assert (loaded.path, interrupted) == (models["other"], None)
    loaded, interrupted, _ = beginning(settings, models["first"])
    assert (loaded.path, loaded.caveat) == (folder / "checkpoint.bci", None)


def test_a_restart_with_the_same_flag_says_that_a_later_model_goes_on(settings, models):
    digest = load(models["other"], None).digest
    folder = interrupt(settings, models["first"], started_with=digest)
    loaded, interrupted, _ = beginning(settings, models["other"])
    assert interrupted.folder == folder
    assert "other.bci is not in use" in loaded.caveat


def test_sittings_keep_their_order_through_a_wrong_clock_new_names_and_a_copy(settings, models):
    made = []
    for error_s in (0, 365 * DAY_S, -DAY_S):
        with patch.object(order.time, "time", return_value=time.time() + error_s):
            made.append(interrupt(settings, models["first"]))
    names = ["2031-01-01_100000", "renamed", "2020-01-01_100000"]
    for age_s, folder, name in zip((0, 100, 200), made, names, strict=True):
        for path in folder.rename(folder.with_name(name)).iterdir():
            os.utime(path, (time.time() - age_s,) * 2)
    assert [own["name"] for own in records.sittings(settings.sessions, "P1")] == names[::-1]
    again = Settings(sessions=settings.sessions, participant="P1", resume="always")
    assert last_checkpoint(again, load(models["first"], None).digest).path.parent.name == names[-1]


def test_last_time_is_the_model_that_the_therapy_ended_with_or_none(settings, models, tmp_path):
    with begin(settings, models["first"]) as lab:
        lab.ask("load", path=str(models["second"]))
        lab.wait(1)
        a_trial(lab)
        lab.console.step("finish")
        lab.ask("load", path=str(models["first"]))  # tried afterwards, with no therapy
        lab.wait(1)
        name = lab.recorder.folder.name
    copy = shutil.copytree(settings.sessions, tmp_path / "copy", copy_function=shutil.copyfile)
    used = copy / "participants/P1/sittings" / name / "checkpoint-002.bci"
    assert records.last_time(copy, "P1", None)["model"] == str(used)
    listed = [Path(own["path"]).name for own in records.models(copy, "P1")]
    assert listed == ["checkpoint.bci", "checkpoint-002.bci", "checkpoint-001.bci"]
    used.write_bytes(used.read_bytes()[:100])
    last = records.last_time(copy, "P1", None)
    assert (last["model"], "damaged" in last["problem"]) == (None, True)
