"""Real outlets that mimic each amplifier's connector, traps included."""

import json
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from mne_lsl.player import PlayerLSL
from scipy.signal import resample_poly

from bci_stream.config import Settings
from bci_stream.lsl.network import liblsl
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import save_model
from bci_stream.training.train import Plan, train
from tests.support import sources
from tests.support.rig import UNHURRIED, accuracy, assert_same, cli, relabelled, span, trials, until
from tests.support.sources import Outlet, cues, eeg

CODES = {"left": 1, "right": 2}
GRAZ = {"left": 769, "right": 770}
UNIX_S = 1.8e9


@pytest.fixture(scope="module")
def coded(model, tmp_path_factory):
    """The model, taking the markers of every source here for its two classes."""
    markers = (("left", "1", "769"), ("right", "2", "770"))
    path = tmp_path_factory.mktemp("coded") / "model.bci"
    save_model(replace(model, task=replace(model.task, markers=markers)), path)
    return path


def held(recording, idle=0, hold_s=0.1):
    """A trigger channel."""
    values = np.full(len(recording.stamps), float(idle))
    for trial, marker in enumerate(recording.markers):
        values[span(recording, trial, 0, hold_s)] = CODES[marker.text]
    return values


def noise(recording, count):
    return np.random.default_rng(0).normal(0, 300, (len(recording.stamps), count))


def counter(recording):
    return np.arange(len(recording.stamps), dtype=float)


def openbci(r):
    bursts = np.minimum(np.arange(len(r.stamps)) // 60 * 60 + 59, len(r.stamps) - 1) / 250
    spectrum = Outlet("obci_eeg2", "EEG", 250, np.ones((5, 125)), np.arange(5.0), decoy=True)
    return [
        eeg(r, "obci_eeg1", rows=r.samples + 60_000, labels=(), times=bursts, form="float32"),
        Outlet("obci_eeg3", "EEG", 250, held(r, hold_s=0.003)[:, None], r.stamps),
        spectrum,
    ]


def brain_products(r):
    labels = (*r.layout.labels, "AUX_1", "ACC_X", "SampleCounter", "Markers")
    rows = np.c_[r.samples, noise(r, 2), counter(r), held(r, idle=-1)]
    changes = [
        (m.time + after, t) for m in r.markers for after, t in ((0, CODES[m.text]), (0.1, 0))
    ]
    times, texts = zip(*changes, strict=True)
    return [
        eeg(r, "actiCHamp-1", rows=rows, labels=labels),
        Outlet("actiCHampMarkers-1", "Markers", 0, [[str(t)] for t in texts], times, "string"),
    ]


def biosemi(r):
    fast = resample_poly(r.samples, 8, 1, window=("kaiser", 9.0))
    # The working rate's samples are means of four, so their centres lie 1.5 samples back.
    stamps = np.arange(len(fast)) / 2000
    status = np.repeat(held(r), 8) + 0x9C0000 + (stamps > 9) * 0x10000
    labels = ("Trig1", *(f"A{i}" for i in range(1, 9)), "EX1")
    rows = np.c_[status, fast, np.zeros(len(fast))]
    return [eeg(r, "BioSemi", rows=rows, times=stamps, labels=labels, rate_hz=2000, form="float32")]


def gtec_or_eego(r):
    repeats = [(m.time + i * 0.04, str(CODES[m.text])) for m in r.markers for i in range(30)]
    times, texts = zip(*repeats, strict=True)
    return [
        eeg(
            r,
            "eegoSports 1",
            rows=r.samples * 1e-6,
            labels=[f"Ch{i}" for i in range(8)],
            unit="microvolts",
        ),
        Outlet("eegoSports-markers", "Markers", 0, [[text] for text in texts], times, "string"),
    ]


def unicorn(r):
    rows = np.c_[r.samples, noise(r, 7), counter(r), np.ones(len(r.stamps))]
    return [eeg(r, "UN-2019.05.51", kind="Data", rows=rows, labels=()), cues(r)]


def emotiv(r):
    labels = ("Timestamp", "Counter", "Interpolate", *r.layout.labels, "HardwareMarker", "Markers")
    zeros = np.zeros(len(r.stamps))
    rows = np.c_[UNIX_S + r.stamps, counter(r) % 128, zeros, r.samples + 4200, zeros, held(r)]
    return [eeg(r, "EmotivDataStream-EEG", rows=rows, labels=labels)]


def muse(r, per_second=1):
    rows, labels = np.c_[r.samples, noise(r, 1)], (*r.layout.labels, "Right AUX")
    return [
        eeg(r, "Muse", rows=rows, labels=labels, stamp=lambda _, t: (UNIX_S + t) * per_second),
        cues(r),
    ]


def openvibe(r):
    events = [(m.time, code) for m in r.markers for code in (768, GRAZ[m.text], 781)]
    times, codes = zip(*events, strict=True)
    return [
        eeg(r, "openvibeSignal", kind="signal", unit="unknown", form="float32"),
        Outlet("openvibeMarkers", "Markers", 0, [[code] for code in codes], times, "int32"),
    ]


def player(r):
    hot = np.array([[0, -1.0 * (m.text == "left"), 4.0 * (m.text == "right")] for m in r.markers])
    annotations = cues(r, "mne-annotations", kind="annotations", rows=hot, form="double64")
    return [
        eeg(r, "mne", kind="", rows=r.samples * 1e-6, unit="0"),
        replace(annotations, labels=("BAD", "left", "right")),
    ]


def unity(r):
    def spell(text):
        return f"switch,3,{CODES[text]},2"

    return [eeg(r), cues(r, "UnityMarkerStream", spell), cues(r, "PythonResponse", spell)]


def integers_and_json(r):
    rows = np.round(r.samples * 50).astype(int)
    markers = cues(r, spell=lambda text: json.dumps({"cue": {"side": text}}))
    return [eeg(r, rows=rows, form="int16", unit="counts"), markers]


MIMICS = {
    "OpenBCI GUI": (openbci, (), 0.002),
    "Brain Products": (brain_products, (), 1e-6),
    "BioSemi": (biosemi, ("--names", "A1=C3,A2=C4,A3=Cz,A4=FC3,A5=FC4,A6=CP3,A7=CP4,A8=Pz"), 0.05),
    "g.USBamp and eego": (gtec_or_eego, (), 1e-6),
    "Unicorn": (unicorn, (), 1e-6),
    "EmotivPRO": (emotiv, (), 1e-6),
    "OpenViBE": (openvibe, (), 1e-4),
    "mne-lsl player": (player, (), 1e-6),
    "bci-essentials": (unity, ("--marker-field", "3"), 1e-6),
    "int16 and JSON": (integers_and_json, ("--unit", "0.02", "--marker-field", "cue.side"), 0.002),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIMICS)
def test_the_service_gives_the_decisions_of_the_clean_signal(rig, model, coded, sitting, name):
    mimic, flags, tolerance = MIMICS[name]
    service = rig.service("--model", coded, *flags, "--set", "stall_s=2.5")
    source = rig.source(*mimic(sitting), speed=10 if name == "BioSemi" else 20)
    source.done.wait(60)
    service.next("status", state="stalled")
    assert_same(service.of("decision"), trials(sitting, model), tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("per_second", [1, 1000], ids=["muse-lsl", "BlueMuse"])
def test_eeg_in_unix_time_is_rebased_with_a_warning(rig, model, coded, sitting, per_second):
    """At real time, as the clocks are related by when the samples arrive."""
    service = rig.service("--model", coded)
    rig.source(*muse(sitting, per_second), speed=1)
    assert_same(service.wait("decision"), trials(sitting, model)[:1], 0.03)
    assert "another clock" in service.next("status")["warnings"][-1]


@pytest.mark.slow
def test_markers_in_unix_time_are_rebased_by_their_arrival(rig, model, model_file, sitting):
    service = rig.service("--model", model_file)
    rig.source(eeg(sitting), cues(sitting, stamp=lambda _, times: UNIX_S + times), speed=1)
    assert_same(service.wait("decision"), trials(sitting, model)[:1], 0.05)


def test_a_railed_openbci_channel_is_named(rig, coded, sitting):
    outlets = openbci(sitting)
    outlets[0].rows[:, 7] = -187_500
    service = rig.service("--model", coded, *UNHURRIED)
    rig.source(*outlets)
    decisions = service.wait("decision", 8)
    assert [d["label"] for d in decisions] == [m.text for m in sitting.markers]
    assert "channels left out (railed: Pz)" in service.next("status")["warnings"]


@pytest.mark.slow
def test_mne_lsls_own_player_drives_run_with_no_flags(rig, model_file, sitting):
    info = mne.create_info(list(sitting.layout.labels), 250, "eeg")
    raw = mne.io.RawArray(sitting.samples.T * 1e-6, info, verbose="error")
    raw.set_annotations(
        mne.Annotations(*zip(*((t, 4, text) for t, text in sitting.markers), strict=True))
    )
    service = rig.service("--model", model_file)
    with PlayerLSL(raw, chunk_size=10, name="player", annotations=True):
        (decision,) = until(lambda: [d for d in service.of("decision") if d["label"]])
    assert decision["label"] == decision["cue"]


def test_several_fitting_streams_are_listed(rig, model_file, sitting):
    rig.source(eeg(sitting, "one", decoy=True), eeg(sitting, "two", decoy=True), speed=1)
    found = json.loads(cli("inspect", "--json").stdout)
    assert [(s["name"], s["role"]) for s in found["streams"]] == [("one", "EEG"), ("two", "EEG")]
    assert found["eeg"][0]["used"] == list(sitting.layout.labels)
    assert found["eeg"][0]["delivered_rate"] == pytest.approx(250)
    service = rig.service("--model", model_file, wait=False)
    assert service.process.wait(60) == 2
    last = service.log.read_text().splitlines()[-1]
    assert all(word in last for word in ("one (8", "two (8", "--stream"))


def test_odd_markers_lose_no_cue(rig, model, model_file, sitting):
    outlet = cues(sitting)
    outlet.rows = [row for cue in outlet.rows for row in (["x" * 5000], [b"\xb5V"], cue)]
    outlet.times = np.repeat(outlet.times, 3)
    service = rig.service("--model", model_file, *UNHURRIED)
    rig.source(eeg(sitting), outlet)
    assert_same(service.wait("decision", 8), trials(sitting, model))
    assert "limit of 4096 characters" in service.next("status")["warnings"][-1]


@cache
def temporal():
    participant = Participant(channels=21, rate_hz=125, seed=4, strength=0.4)
    earlier, later = (participant.record(participant.cues(n), rest_s=0.2) for n in (24, 8))
    return train([earlier], Plan(("a=left", "b=right")), Settings()).model, later


@pytest.mark.slow
@pytest.mark.parametrize(
    "rename",
    [
        str.upper,
        "EEG {}-Ref".format,
        lambda name: name.ljust(4, "."),
        lambda n: {"T7": "T3", "T8": "T4"}.get(n, n),
    ],
)
def test_shuffled_renamed_channels_in_volts_decide_the_same(rename):
    model, later = temporal()
    order = np.random.default_rng(0).permutation(21)
    labels = [rename(later.layout.labels[i]) for i in order]
    changed = relabelled(later, labels, later.samples[:, order] * 1e-6, unit="")
    assert_same(trials(changed, model), trials(later, model), 1e-9)


@pytest.mark.parametrize("labels", [[""] * 8, ["EEG"] * 8, [f"Channel {i}" for i in range(8)]])
def test_channels_without_names_fall_back_to_position_and_say_so(model, sitting, labels):
    unnamed = relabelled(sitting, labels)
    assert_same(trials(unnamed, model), trials(sitting, model), 0)
    assert "by position" in unnamed.engine_input(Settings(), model.montage).intake.notes[0]


@pytest.mark.parametrize(("up", "down"), [(2, 1), (128, 125), (1, 2), (4, 5)])
def test_another_rate_decides_alike(model, sitting, up, down):
    samples = resample_poly(sitting.samples, up, down)
    layout = replace(sitting.layout, rate_hz=250 * up / down)
    resampled = replace(
        sitting, layout=layout, samples=samples, stamps=np.arange(len(samples)) / layout.rate_hz
    )
    assert accuracy(trials(resampled, model)) == accuracy(trials(sitting, model))


def test_channels_that_would_leak_the_label_are_left_out(calibration):
    label = held(calibration, hold_s=4)
    wobble = noise(calibration, 4) / 100 * (1 + label[:, None])
    names = (*calibration.layout.labels, "Trigger", "GripForce", "EMG_1", "Glove", "O1", "")
    leaky = relabelled(
        calibration,
        names,
        np.c_[calibration.samples, label, wobble[:, :3], label, counter(calibration)],
    )
    trained = train([leaky], Plan(("a=left", "b=right")), Settings())
    assert trained.model.montage.names == calibration.layout.labels
    assert set(trained.left_out) == {"Trigger", "GripForce", "EMG_1", "Glove", "O1", "14"}


def test_a_real_stream_without_channels_is_passed_over(rig, model_file, sitting):
    lsl = liblsl()
    empty = lsl.StreamOutlet(lsl.StreamInfo("empty", "misc", 0, 250, "float32", "empty"))
    until(lambda: lsl.resolve_byprop("name", "empty", timeout=1))
    service = rig.service("--model", model_file)
    rig.source(sources.eeg(sitting), sources.cues(sitting))
    assert len(service.wait("decision", 8)) == 8
    del empty
