"""Text exports and settings, as people save them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.config import Settings, load_settings
from bci_stream.errors import UserError
from bci_stream.preset import load_preset
from bci_stream.recordings.read import read_recording
from bci_stream.sources.markers import identity, spelling
from tests.support.rig import ROOT, assert_same, refusal, trials
from tests.unit.recordings.test_formats import assert_result_or_clear_error, examined

VALUES = np.random.default_rng(0).normal(0, 20, (40, 2)).round(2)
CLEAN = "Time (s),C3 (µV),C4 (µV),Marker\n" + "".join(
    f"{i / 250:.3f},{a},{b},{'left' if i == 9 else ''}\n" for i, (a, b) in enumerate(VALUES)
)


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "decimal commas": european,
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "a title": lambda text: f"Sitting 3, 2026\nP. 12,,,\n\n{text}",
    "Excel's separator line": lambda text: f"sep=;\n{european(text)}",
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n", 9) + "\n\n",
    "an empty column": lambda text: text.replace("\n", ",\n"),
    "no last cells": lambda text: text.replace(",\n", "\n"),
    "spaces": lambda text: text.replace(",", " , "),
    "upper case": lambda text: text.upper().replace("µ".upper(), "U"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "milliseconds": lambda text: re.sub(r"(?m)^0\.(\d+)", r"\1", text).replace("(s)", "(ms)"),
}


def written(folder, content, name="export.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way):
    taken = read_recording(written(tmp_path, SAVED[way](CLEAN)), Settings()).engine_input(
        Settings()
    )
    np.testing.assert_array_equal(taken.eeg, VALUES)
    assert (taken.intake.names, taken.intake.rate_hz, taken.intake.notes) == (("C3", "C4"), 250, [])
    assert [(round(time, 6), text.lower()) for time, text in taken.markers] == [(0.036, "left")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("C3,C4\n1.5,2\n2.5,1\n", "--rate"),
        ("time,C3\n" + "".join(f"{i},1.5\n" for i in range(9)), "--rate"),
        ("C3;C4\n1,234;2,500\n1,250;3,000\n", "--decimal"),
        (CLEAN.replace("0.020,", "0.020,1,5,"), "line 7: 6 cells"),
        (re.sub(r"0\.020,.*", "0.020,1.5", CLEAN), "line 7: 2 cells"),
        (re.sub(r"0\.020,[^,]*", "0.020,oops", CLEAN), "line 7, column 2"),
        (re.sub(r"(?m)^0\.000", "#VALUE!", CLEAN), "line 2, column 1"),
        (re.sub(r"(?m)^([\d.]+),([^,]+)", r"\1,(\2)", CLEAN), "line 2, column 2"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("just words\nand more\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_names_the_cause(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        examined(written(tmp_path, text))


def test_the_flags_settle_it(tmp_path):
    path = written(tmp_path, "C3;C4\n1,234;2,500\n1,250;3,000\n")
    for mark, value in (("comma", 1.234), ("point", 1234)):
        assert read_recording(path, Settings(decimal=mark, rate_hz=100)).samples[0, 0] == value


def test_grouped_thousands_and_other_code_pages(tmp_path):
    path = written(tmp_path, "C3;C4;marker\n1 234,5;2.500,25;лево\n0,5;1;\n".encode("cp1251"))
    recording = read_recording(path, Settings(rate_hz=100, code_page="cp1251"))
    assert (recording.samples[0].tolist(), recording.markers[0].text) == ([1234.5, 2500.25], "лево")
    assert "code_page" in read_recording(path, Settings(rate_hz=100)).notes[0]


def test_a_cut_last_row_and_an_empty_cell(tmp_path):
    text = re.sub(r"0\.020,[^,]*", "0.020,", CLEAN) + "0.160,1"
    recording = read_recording(written(tmp_path, text), Settings())
    assert (len(recording.stamps), recording.cut, np.isnan(recording.samples).sum()) == (
        40,
        True,
        1,
    )


def test_a_plain_csv_decides_as_the_recording_does(model, sitting, tmp_path):
    cues = {round(250 * time): text for time, text in sitting.markers}
    lines = [",".join(["", "timestamp", *sitting.layout.labels, "event"])] + [
        ",".join(map(str, [i, 1.8e9 + i / 250, *row, cues.get(i, "")]))
        for i, row in enumerate(sitting.samples)
    ]
    recording = read_recording(written(tmp_path, "\n".join(lines)), Settings())
    assert_same(trials(recording, model), trials(sitting, model), 1e-9)


CELLS = st.sampled_from(
    [
        *(
            "",
            "0",
            "1",
            "-2.5",
            "1,5",
            "1.234,5",
            "1e400",
            "1e300",
            "nan",
            "x",
            '"',
            "time",
            "Time:8Hz",
            "C3",
        ),
        *(
            "Marker",
            "Event Id",
            "Event Date",
            "1:2",
            "%Sample Rate = 0",
            "%OpenBCI Number of channels = 2",
        ),
    ]
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


@settings(max_examples=300)
@given(
    rows=st.lists(st.lists(CELLS, max_size=4), max_size=6),
    mark=st.sampled_from(",;\t "),
    at=st.integers(0, 3),
)
def test_any_table_gives_a_result_or_a_clear_error(folder, rows, mark, at):
    lines = CLEAN.splitlines()[at and at - 1 : 6 * at]
    lines[at:at] = [mark.join(row) for row in rows]
    assert_result_or_clear_error(written(folder, "\n".join(lines)))


@given(
    data=st.binary(max_size=200) | st.text(max_size=200).map(lambda t: t.encode(errors="replace"))
)
def test_any_bytes_give_a_result_or_a_clear_error(folder, data):
    assert_result_or_clear_error(written(folder, data))
    try:
        outcome = repr(load_settings(written(folder, data, "any.toml")))
    except UserError as error:
        outcome = str(error)
    assert "stall_s" in outcome or "any.toml" in outcome


@given(
    text=st.text() | st.from_regex(r'[\[{"a:,;0-9.}\] ]*', fullmatch=True),
    field=st.sampled_from([None, "1", "9", "a", "a.1", "²"]),
)
def test_any_marker_has_a_stable_identity(text, field):
    assert identity(spelling(text, field)) == identity(text, field)


@given(rows=st.lists(st.lists(CELLS, max_size=3), max_size=4))
def test_any_events_file_gives_a_result_or_a_clear_error(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("bids")
    lines = ["onset\tduration\tvalue", *("\t".join(row) for row in rows)]
    written(folder, "\n".join(lines), "a_events.tsv")
    try:
        outcome = examined(written(folder, CLEAN, "a_eeg.csv"))["notes"][0]
    except UserError as error:
        outcome = str(error)
    assert "a_events.tsv" in outcome


def test_spellings_of_one_marker():
    assert {
        identity(t) for t in ("1", "1.0", "01", "S  1", "Stimulus/S  1", "1.000000000000000")
    } == {"1"}
    assert len({identity(t) for t in ("1", "1.5", "10", "Response/R  1", "T1", "-1")}) == 6


class TestSettings:
    TOML = '# Réglages\nstall_s = 1.5\nnetwork = true\nresume = "never"\nunit = "µV"\n'

    @pytest.mark.parametrize(
        "save",
        [
            *(SAVED[way] for way in ("byte-order mark", "UTF-16", "code page", "upper case")),
            *(SAVED[way] for way in ("Windows line ends", "old Mac line ends")),
            lambda text: text.replace("1.5", "1,5").replace('"never"', "“never”"),
        ],
    )
    def test_toml_reads_the_same_however_it_was_saved(self, tmp_path, save):
        expected = Settings(stall_s=1.5, network=True, resume="never", unit=1)
        assert load_settings(written(tmp_path, save(self.TOML), "rig.toml")) == expected

    def test_each_layer_beats_the_one_before(self, tmp_path, monkeypatch):
        path = written(tmp_path, 'ttl_ms = 2\nstream = "file"\nmarkers = "file"\n', "rig.toml")
        monkeypatch.setenv("BCI_STREAM_STREAM", "variable")
        monkeypatch.setenv("BCI_STREAM_MARKERS", "variable")
        found = load_settings(path, markers="flag", stream=None).over({"ttl_ms": 1, "adapt": False})
        assert (found.adapt, found.ttl_ms, found.stream, found.markers) == (
            False,
            2,
            "variable",
            "flag",
        )

    def test_a_model_cannot_arm_the_service(self):
        assert not Settings(armed=True).for_model()
        assert not Settings().over({"armed": True, "rearm": True}).armed

    def test_a_wrong_key_or_value_names_itself(self, tmp_path):
        path = written(tmp_path, "stal_s = 1", "rig.toml")
        assert "'stal_s'" in (line := refusal("--config", path, "health"))
        assert "Did you mean 'stall_s'" in line
        assert "'soon' for 'ttl_ms'" in refusal("health", env={"BCI_STREAM_TTL_MS": "soon"})
        with pytest.raises(UserError, match=r"'cosine' for 'members.0.similarity'"):
            load_preset("ninc-acsp", {"similarity": "cosine"})

    @pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda p: p.name)
    def test_each_example_loads_with_its_comments_switched_on(self, path, tmp_path):
        every = re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text())
        assert load_settings(written(tmp_path, every, "rig.toml")) != load_settings(path)
