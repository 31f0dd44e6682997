"""The console's parts that need no browser."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream.console import jobs
from bci_stream.console.sitting.screen import is_hit
from bci_stream.errors import UserError
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from tests.support.rig import edited, save_xdf, span, trials


def test_a_calibration_can_learn_rest_from_its_pauses(tmp_path):
    participant = Participant(channels=5, rate_hz=125, strength=0.75)
    file = save_xdf(participant.record(participant.cues(12), rest_s=3), tmp_path / "eeg-002.xdf")
    request = {"file": str(file), "history": [], "settings": {}, "preset": "default"}
    request |= {"classes": ["left", "right"], "window_s": [0.5, 3.5], "idle": "rest"}
    assert list(jobs.train(request)["trials"]) == ["left", "right", "rest"]


def test_training_takes_several_files_and_only_the_participants_own_models(tmp_path, model):
    person = Participant(channels=8, rate_hz=125, strength=0.75)
    files = [save_xdf(person.record(person.cues(8)), tmp_path / f"eeg-00{n}.xdf") for n in (2, 3)]
    asked = {"files": list(map(str, files)), "settings": {"participant": "P1"}, "idle": None}
    asked |= {"classes": ["left", "right"], "window_s": [0.5, 3.5], "preset": "csp"}
    trained = jobs.train(asked)
    assert trained["trials"] == {"left": 8, "right": 8}
    assert load_model(tmp_path / "calibration-003.bci").participant == "P1"
    save_model(replace(model, participant="P2"), theirs := tmp_path / "theirs.bci")
    with pytest.raises(UserError, match="participant P2's"):
        jobs.train(asked | {"earlier_models": [str(theirs)]})


def test_a_code_is_one_simulated_person_who_sometimes_lapses():
    def covariance(code, sitting):
        return np.cov(Participant.with_code(code, sitting=sitting).eeg(20_000).T)

    first = covariance("P1", 1)
    again, other = (np.linalg.norm(first - covariance(code, 2)) for code in ("P1", "P2"))
    assert 0 < 2 * again < other
    person = Participant.with_code("P1")
    attempts = [person.attempt("right") for _ in range(500)]
    assert set(attempts) == {"right", "left", None}
    assert attempts.count("right") > 400


def test_an_attempt_with_a_possible_artefact_is_not_praised(sitting, model):
    def hits(recording):
        return [
            is_hit(row | {"cue": row["truth"]})
            for row in trials(recording, model, min_confidence=0.5)
        ]

    assert all(hits(sitting))
    clenched = edited(sitting, (span(sitting, 3, 0.5, 3.5), 7), lambda samples: 4 * samples)
    trial = trials(clenched, model)[3]
    assert trial["label"] == trial["truth"]
    assert "possible artefact" in trial["no_command"]
    assert hits(clenched) == [number != 3 for number in range(8)]
