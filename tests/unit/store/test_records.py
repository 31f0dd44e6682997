"""A session is scored as it was decided: again by its own release, and from the record by any."""

import json

import pytest

from bci_stream.config import Settings
from bci_stream.evaluation.sessions import evaluate_session
from tests.support.rig import assert_same
from tests.support.virtual import Bench, Cues, trained


def as_another_releases(folder):
    index = json.loads((folder / "session.json").read_text())
    (folder / "session.json").write_text(json.dumps(index | {"release": "0.3.0"}))


def test_cues_that_were_doubted_live_are_doubted_and_left_unlearnt_again(tmp_path):
    with Bench(sessions=tmp_path, armed=True, supervised=True) as lab:
        lab.trial("left")
        rival = Cues(lab, "next door")
        lab.wait(3)
        lab.trial("left", intent="right", cues=rival), lab.trial("right"), lab.trial("left")
    live = lab.of("decision")
    assert any("same-source" in decision["refusals"] for decision in live)
    again = evaluate_session(*tmp_path.iterdir(), Settings())
    assert_same(again.trials, live, 1e-9)
    assert [row["action"] for row in again.trials] == [row["action"] for row in live]


@pytest.mark.parametrize("armed", [True, False])
def test_the_record_gives_what_deciding_again_gives(tmp_path, armed):
    with Bench(sessions=tmp_path, armed=armed, rearm=armed) as lab:
        lab.trial("left"), lab.trial("right")
        lab.ask("split"), lab.wait(1)
        lab.trial("left", intent="nothing"), lab.trial("right")
    (folder,) = tmp_path.iterdir()
    again = evaluate_session(folder, Settings())
    as_another_releases(folder)
    read = evaluate_session(folder, Settings())
    assert_same(read.trials, lab.of("decision"), 0)
    for key in ("file", "truth", "action", "no_command"):
        assert [row[key] for row in read.trials] == [row[key] for row in again.trials]
    assert len(read.commands) == len(again.commands) >= 3
    for ours, theirs in zip(read.commands, again.commands, strict=True):
        assert ours == theirs | {"onset": pytest.approx(theirs["onset"], abs=0.02)}
    assert "the decisions that it made" in read.notes[-1]
    assert len(evaluate_session(folder, Settings(), upto="eeg-001.xdf").trials) == 2


def test_other_settings_decide_an_old_session_again_and_say_so(tmp_path):
    with Bench(trained(), sessions=tmp_path) as lab:
        lab.trial("left")
    as_another_releases(folder := next(tmp_path.iterdir()))
    result = evaluate_session(folder, Settings(no_action=("left",)))
    assert (result.commands, "decided again" in result.notes[-1]) == ([], True)
