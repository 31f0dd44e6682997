"""Which sittings count, the operator's notes, and what a return visit offers. EEG is simulated."""

import pytest

from bci_stream.errors import UserError
from bci_stream.therapy import records
from bci_stream.therapy.counts import count
from bci_stream.therapy.journal import JournalReader, read_journal
from bci_stream.therapy.reports.pages import progress, sitting_report
from tests.support.course import contents, decided, recording, write_sitting

THERAPY = {"event": "start", "protocol": "hand", "classes": ["left", "rest"]}
TRIAL = {"event": "trial", "cue": "left"}


def rows(root):
    return progress(root, "P1")["csv"].read_text("utf-8").splitlines()[1:]


def test_an_empty_sitting_does_not_count_until_it_has_a_note(tmp_path):
    write_sitting(tmp_path, "P1", 1, recording(["left"]))
    mistake = write_sitting(tmp_path, "P1", 2, recording([]), log=[(0, THERAPY)])
    assert [own["empty"] for own in records.sittings(tmp_path, "P1")] == [True, False]
    assert len(rows(tmp_path)) == records.participants(tmp_path)[0]["sittings"] == 1

    records.write_note(tmp_path, "P1", mistake.name, "Unwell. <img src=x>")
    assert len(rows(tmp_path)) == records.participants(tmp_path)[0]["sittings"] == 2
    assert "Unwell. &lt;img" in sitting_report(tmp_path, "P1", mistake.name).read_text("utf-8")
    with pytest.raises(UserError, match="Shorten it"):
        records.write_note(tmp_path, "P1", mistake.name, "x" * 5000)
    records.write_note(tmp_path, "P1", mistake.name, " ")
    assert len(rows(tmp_path)) == 1


def test_a_discarded_sitting_is_kept_but_does_not_count(tmp_path):
    kept, bad = (write_sitting(tmp_path, "P1", day, recording(["left"])) for day in (1, 2))
    files = set(contents(bad).values())
    records.discard(tmp_path, "P1", bad.name)
    assert [own["name"] for own in records.sittings(tmp_path, "P1")] == [kept.name]
    assert set(contents(tmp_path / "participants/P1/discarded").values()) >= files
    with pytest.raises(UserError, match="no sitting of P1"):
        records.discard(tmp_path, "P1", "..")


def test_last_time_is_the_latest_therapy_that_had_a_trial(tmp_path):
    easier = {"event": "threshold", "setting": "false_rate", "value": 0.25}
    start = THERAPY | {"keys": {"runs": 2, "trials": 5}}
    first = write_sitting(tmp_path, "P1", 1, log=[(0, start), (1, easier), (9, TRIAL)])
    assert records.last_time(tmp_path, "P1", first) is None
    write_sitting(tmp_path, "P1", 2, log=[(0, THERAPY | {"calibrating": True}), (9, TRIAL)])
    write_sitting(tmp_path, "P1", 3, log=[(0, THERAPY | {"protocol": "other"})])
    last = records.last_time(tmp_path, "P1", None)
    assert (last["protocol"], last["runs"], last["trials"]) == ("hand", 2, 5)
    assert (last["thresholds"], last["model"]) == ({"false_rate": 0.25}, None)


def test_following_a_journal_as_it_grows_gives_the_reports_counts(tmp_path):
    eeg = recording(["left"] * 4)
    messages = [each for n in range(4) for each in decided(eeg, n, "left", moves=n > 0)]
    folder = write_sitting(tmp_path, "P1", 1, eeg, messages, [(0, THERAPY)])
    final, path = count(read_journal(folder)).figures(), folder / "messages.jsonl"
    whole, reader = path.read_bytes(), JournalReader(folder)
    for size in range(0, len(whole) + 97, 97):
        path.write_bytes(whole[:size])
        reader.catch_up()
    assert count(reader.journal).figures() == final
    assert (final["trials"], final["commands"], final["movements"]) == (4, 4, 3)
