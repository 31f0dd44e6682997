"""`train`, `load_model` and `evaluate` from Python. The EEG is simulated, unless it is `shared`."""

import inspect
import json
import logging

import matplotlib
import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

import bci_stream
from bci_stream import UserError, methods
from tests.support.rig import assert_same, cli

CLASSES = {"left": "left", "right": "right"}
HTML = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def raws():
    return bci_stream.simulate(24), bci_stream.simulate(30, run=2, shift_at=12)


@pytest.fixture(scope="module")
def trained(raws):
    return bci_stream.train(raws[0], CLASSES)


@pytest.fixture(scope="module")
def result(trained, raws):
    return bci_stream.evaluate(trained, raws[1])


def saved(raw, path):
    raw.save(path, fmt="double", verbose="error")
    return path


@pytest.mark.slow
def test_mne_objects_give_what_the_command_line_gives_for_their_files(trained, raws, tmp_path):
    first, second = (saved(raw, tmp_path / f"{n}_raw.fif") for n, raw in enumerate(raws))
    classes, out = ("--class", "left=left", "--class", "right=right"), tmp_path / "cli.bci"
    printed = json.loads(cli("train", first, *classes, "--out", out, "--json").stdout)
    assert printed == json.loads(json.dumps(trained.summary())) | {"model": str(out)}
    printed = json.loads(cli("evaluate", second, "--model", out, "--early", "--json").stdout)
    trained.save(tmp_path / "own.bci")
    own = bci_stream.evaluate(bci_stream.load_model(tmp_path / "own.bci"), raws[1], early=True)
    assert_same(own.trials, printed["trials"], 1e-9)
    assert (own.accuracy, own.kappa) == (printed["accuracy"], printed["kappa"])
    assert [dict(command) for command in own.commands] == printed["commands"]
    for trial, row in zip(own.trials, printed["trials"], strict=True):
        assert row.keys() <= dict(trial).keys()
        assert (trial.truth, trial.onset, trial.decided_s) == tuple(
            row[key] for key in ("truth", "onset", "decided_s")
        )


def test_paths_and_objects_mix_and_nothing_is_printed_or_changed(raws, tmp_path, capfd, caplog):
    path = saved(raws[0], tmp_path / "first_raw.fif")
    lazy = mne.io.read_raw(path, verbose="error")
    before = raws[1].get_data()
    with caplog.at_level(logging.INFO):
        model = bci_stream.train([str(path), raws[1]], ["left", "right"], preset="csp")
        result = bci_stream.evaluate(model, iter([lazy, path]))
    assert model.summary()["trials"] == {"left": 27, "right": 27}
    assert [trial.file for trial in result.trials] == [0] * 24 + [1] * 24
    assert (tuple(capfd.readouterr()), caplog.text, lazy.preload) == (("", ""), "", False)
    assert np.array_equal(raws[1].get_data(), before)


def test_a_cropped_raw_keeps_its_cues_with_their_eeg(trained, raws):
    whole = bci_stream.evaluate(trained, raws[0], adapt=False).trials
    cropped = bci_stream.evaluate(trained, raws[0].copy().crop(20), adapt=False).trials
    assert_same(cropped[-10:], whole[-10:])


@pytest.mark.parametrize("by_code", [False, True])
def test_epochs_are_cued_by_an_events_name_or_its_code(raws, by_code):
    events, codes = mne.events_from_annotations(raws[0], {"left": 7, "right": 9}, verbose="error")
    epochs = mne.Epochs(raws[0], events, codes, -1, 4, baseline=None, verbose="error")
    model = bci_stream.train(epochs, codes if by_code else CLASSES, preset="csp")
    assert model.summary()["trials"] == {"left": 12, "right": 12}
    assert bci_stream.evaluate(model, epochs).accuracy > 0.8


def test_a_class_may_have_several_markers():
    raw = bci_stream.simulate(18, classes=("left", "right", "pause"))
    model = bci_stream.train(raw, {"move": ["left", "right"], "rest": "pause"}, preset="csp")
    assert model.summary()["trials"] == {"move": 12, "rest": 6}


def test_history_may_be_a_model_and_only_the_persons_own(raws, tmp_path):
    quick = {"classes": CLASSES, "preset": "tangent-lda", "decoder": {"looks": 0}}
    earlier = bci_stream.train(raws[0], participant="P1", **quick)
    earlier.save(path := tmp_path / "earlier.bci")
    alone, helped, from_file = (
        bci_stream.evaluate(bci_stream.train(raws[1], first=8, history=past, **quick), raws[0])
        for past in ([], [earlier], str(path))
    )
    assert_same(helped.trials, from_file.trials, 1e-6)
    assert helped.trials[0].probabilities != pytest.approx(alone.trials[0].probabilities)
    with pytest.raises(UserError, match="participant P1's"):
        bci_stream.train(raws[1], history=earlier, participant="P2", **quick)


def test_settings_come_from_a_file_and_keywords_but_not_the_environment(
    trained, raws, tmp_path, monkeypatch
):
    monkeypatch.setenv("BCI_STREAM_MIN_CONFIDENCE", "1")
    (config := tmp_path / "lab.toml").write_text("early = true\nmin_confidence = 1")
    short = raws[0].copy().crop(0, 30)
    assert bci_stream.evaluate(trained, short).commands
    assert not bci_stream.evaluate(trained, short, config=config).commands
    assert bci_stream.evaluate(trained, short, config=config, min_confidence=0.5).commands


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recordings": np.zeros((3, 8, 750))}, "is a ndarray.*EpochClassifier"),
        ({"recordings": "nowhere.edf"}, "no file nowhere.edf"),
        ({"recordings": []}, "Give recordings"),
        ({"recordings": None}, "is a NoneType"),
        ({"classes": "left"}, "Give classes as"),
        ({"classes": {"left": "T1", "right": "right"}}, "No marker 'T1'"),
        ({"classes": {"left": [], "right": "right"}}, "incomplete"),
        ({"classes": ["left=left", "right=right"]}, "as a dict"),
        ({"window": 3}, "'window'"),
        ({"window": (3, 1)}, "cannot be used"),
        ({"first": 0}, "'first'"),
        ({"preset": None}, "'preset'"),
        ({"chanels": ["C3"]}, "Did you mean 'channels'"),
    ],
)
def test_a_mistake_is_a_user_error(raws, arguments, message):
    with pytest.raises(UserError, match=message):
        bci_stream.train(**{"recordings": raws[0], "classes": CLASSES} | arguments)


def test_an_error_that_names_a_flag_gives_its_keyword(raws):
    with pytest.raises(UserError) as raised:
        bci_stream.train(raws[0])
    assert raised.value.__notes__ == ["In Python, --class is the argument classes."]


def test_swapped_arguments_and_a_recording_in_the_way_are_refused(trained, result, raws, tmp_path):
    with pytest.raises(UserError, match="The model is a RawArray"):
        bci_stream.evaluate(raws[1], trained)
    path = saved(raws[0], tmp_path / "run_raw.fif")
    for save in (trained.save, result.save_report):
        with pytest.raises(UserError, match="exists and is not a"):
            save(path)


def test_plots_are_drawn_on_the_axes_given(trained, result):
    axes = Figure().subplots(1, 5)
    drawn = result.plot_accuracy(axes[0]), result.plot_shifts(axes[1])
    assert [*drawn, result.plot_calibration(axes[2]), *trained.plot_patterns(axes[3:])] == [*axes]
    right = [trial.label == trial.truth for trial in result.trials]
    assert axes[0].lines[0].get_ydata()[-1] == pytest.approx(100 * np.mean(right[-20:]))
    assert "Shift" in axes[1].get_legend_handles_labels()[1]
    assert [own.get_title() for own in axes[3:]] == ["left", "right"]
    with pytest.raises(UserError, match="Give 2 axes"):
        trained.plot_patterns(axes[0])


def test_without_axes_a_plot_makes_a_pyplot_figure(result):
    matplotlib.use("agg")
    from matplotlib import pyplot

    assert result.plot_accuracy().figure is pyplot.gcf()
    pyplot.close("all")


def test_a_notebook_shows_the_figures_and_users_text_as_text(raws):
    name = HTML.replace("=", " ")
    model = bci_stream.train(raws[0], {name: "left", "right": "right"}, preset="csp")
    result = bci_stream.evaluate(model, raws[1])
    for shown in (model, result):
        page = shown._repr_html_()
        assert ("&lt;img" in page, "<img" in page) == (True, False)
        assert f"{shown.accuracy:.1%}" in page
        assert f"{shown.accuracy:.1%}" in repr(shown)


def test_every_public_name_has_an_example_and_describes_its_parameters():
    for module in (bci_stream, methods):
        for name in module.__all__:
            public = getattr(module, name)
            assert ">>>" in public.__doc__, name
            if name not in ("Result", "TrainedModel", "UserError", "simulate_epochs"):
                described = {line.strip(" *") for line in public.__doc__.splitlines()}
                assert inspect.signature(public).parameters.keys() <= described, name
