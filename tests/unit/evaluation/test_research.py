"""Scores, the report, and benchmarks over a cohort."""

import json
import re
import sys
from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from distributed import LocalCluster
from sklearn.metrics import cohen_kappa_score

from bci_stream.config import Settings
from bci_stream.evaluation import figures, metrics
from bci_stream.evaluation.benchmark import SCHEMES, paired_p_value, run_benchmark
from bci_stream.evaluation.cohort import load_cohort, opened
from bci_stream.evaluation.report import render_report
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train
from tests.support.rig import GRASP, cli, refusal, save_xdf
from tests.unit.recordings.test_formats import as_raw


def test_kappa_is_scikit_learns_and_a_withheld_trial_is_wrong():
    truths, labels = np.random.default_rng(0).integers(0, [[2], [3]], (2, 200))
    names = ["a", "b", None]
    rows = [
        {"truth": names[t], "label": names[p], "probabilities": {names[p]: 0.9} if p < 2 else None}
        for t, p in zip(truths, labels, strict=True)
    ]
    summary = metrics.summarise(rows, ("a", "b"))
    assert summary["kappa"] == pytest.approx(cohen_kappa_score(truths, labels))
    assert summary["accuracy"] == (truths == labels).mean()
    assert summary["kappa_interval"][0] < summary["kappa"] < summary["kappa_interval"][1]
    assert summary["calibration_error"] == pytest.approx(
        0.9 - (truths == labels)[labels < 2].mean()
    )


@pytest.mark.slow
def test_the_default_keeps_its_accuracy_on_real_eeg(shared):
    """A guard against regressions, on one person. The accuracy page has the measurement."""
    runs = [
        read_recording(path, Settings()) for path in sorted(shared.glob("data/grasp/sub-09/*.edf"))
    ]
    model = train(runs[:2], Plan(GRASP[1::2]), Settings()).model
    summary = evaluate(runs[2:], model, Settings()).summary()
    assert (summary["accuracy"] > 0.85, summary["withheld"]) == (True, 0)


def test_the_report_is_self_contained_and_keeps_text_as_text(model, model_file, sitting, tmp_path):
    cli(
        "evaluate",
        save_xdf(sitting, tmp_path / "a.xdf"),
        "--model",
        model_file,
        "--report",
        page := tmp_path / "r.html",
    )
    links = re.findall(r'(?:src|href)="([^,"]*)', page.read_text())
    assert links == ["data:image/svg+xml;base64"] * 4
    hostile = replace(model, task=replace(model.task, classes=("<script>$x^$", "右")))
    html = render_report(evaluate([sitting], hostile, Settings()))
    assert "&lt;script&gt;" in html
    assert "<script" not in html


def test_patterns_peak_over_the_opposite_motor_cortex(model):
    assert [model.montage.names[c] for c in figures.patterns(model).argmax(axis=1)] == ["C4", "C3"]


def people():
    for seed in range(3):
        person = Participant(3, 250, seed, strength=0.6)
        yield f"p{seed}", [person.record(person.cues(20), rest_s=0.1) for _ in range(2)]


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    lines = ['classes = { Left = "left", Right = "right" }']
    for name, days in people():
        earlier, later = (
            save_xdf(day, folder / f"{name}-{i}.xdf").name for i, day in enumerate(days)
        )
        lines += [f"[people.{name}]", f'train = ["{earlier}"]', f'test = ["{later}"]']
    (folder / "cohort.toml").write_text("\n".join(lines))
    return folder / "cohort.toml"


# Dask leaves sockets for the garbage collector.
@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_joblib_and_a_dask_cluster_agree_on_every_scheme_and_on_a_starter(manifest):
    flags = ["--preset", "csp", "--preset", "pmean", "--json", *(f"--scheme={s}" for s in SCHEMES)]
    flags += ["--set", "decoder.looks=0"]
    here = json.loads(cli("benchmark", manifest, *flags, "--jobs", 2, afresh=True).stdout)
    assert len(here["rows"]) == 2 * 4 * 3
    assert all(row["accuracy"] > 0.6 and row["people"] == 3 for row in here["summary"])
    assert [row["p_value"] is None for row in here["summary"]] == [True, False] * 4
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        there = cli("benchmark", manifest, *flags, "--scheduler", cluster.scheduler_address)
        starter = ("train", "--cohort", manifest, "--set", "decoder.looks=0", "--json")
        starter += ("--out", manifest.with_name("starter.bci"))
        from_cluster = cli(*starter, "--scheduler", cluster.scheduler_address)
    assert json.loads(there.stdout) == here
    assert json.loads(from_cluster.stdout) == json.loads(cli(*starter, "--jobs", 1).stdout)


def test_wilcoxon_on_six_people_who_all_gain():
    assert (
        paired_p_value({str(i): i + 1.0 for i in range(6)}, dict.fromkeys("012345", 0.0)) == 2 / 64
    )


def test_a_manifest_cannot_test_on_its_training_file(manifest):
    (leaky := manifest.with_name("leaky.toml")).write_text(
        manifest.read_text().replace("p0-1", "p0-0")
    )
    assert "trained and tested on" in refusal("benchmark", leaky)


def stand_in(monkeypatch, subjects):
    """MOABB is too heavy for the test extra, so its dataset interface is stood in for.

    `subjects` gives each one's sessions, and each session's runs. The result notes every load.
    """
    loads, data = [], subjects

    class Simulated:
        event_id, interval = {"left": 1, "right": 2, "foot": 3}, (3, 7)
        subject_list = tuple(data)

        def get_data(self, subjects):
            loads.append(subjects)
            with mne.use_log_level("error"):
                return {name: dict(enumerate(map(raws, data[name]))) for name in subjects}

    def raws(runs):
        return dict(enumerate(map(as_raw, runs)))

    datasets = SimpleNamespace(Simulated=Simulated)
    monkeypatch.setitem(sys.modules, "moabb", SimpleNamespace(datasets=datasets))
    return loads


def test_a_moabb_dataset_is_split_by_session_and_loaded_a_subject_at_a_time(monkeypatch):
    loads = stand_in(monkeypatch, {name: [[day] for day in days] for name, days in people()})
    cohort = load_cohort("moabb:Simulated")
    assert loads == []
    (row,) = run_benchmark(cohort, ["csp"], ["sessions"], Settings(), jobs=1)["summary"]
    assert (row["people"], row["accuracy"] > 0.8) == (3, True)
    assert {len(subjects) for subjects in loads} == {1}


def test_moabb_runs_that_each_hold_some_classes_get_a_score(monkeypatch):
    person = Participant(5, 250, seed=2, strength=0.75)
    kinds = [("left", "right")] * 2 + [("left", "foot")] * 2
    stand_in(monkeypatch, {1: [[person.record(person.cues(20, k), rest_s=0.2) for k in kinds]]})
    cohort = load_cohort("moabb:Simulated")
    tested = [run.layout.name for run in opened(cohort.people[0].test, Settings())]
    assert tested == ["1/0/1", "1/0/3"]
    rows = run_benchmark(cohort, ["csp"], ["sessions", "within"], Settings(), jobs=1)["rows"]
    assert [row["error"] for row in rows] == [None, None]
    assert min(row["accuracy"] for row in rows) > 0.7, rows
