"""Each method against something independent: another library, or the paper's equations by hand."""

from itertools import pairwise

import mne
import numpy as np
import pytest
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy import stats
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.svm import SVC

from bci_stream.decoding import geometry
from bci_stream.decoding.adaptation.retraining import Step
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.fitting import fit_decoder
from bci_stream.decoding.methods.acsp import ClassCovariances, similarity
from bci_stream.decoding.methods.alignments import TrainingTrials, dsa, recentre
from bci_stream.decoding.methods.alignments.recentre import Recentring
from bci_stream.decoding.methods.classifiers.blda import blda
from bci_stream.decoding.methods.classifiers.lda import lda, ridge_lda_from_gram
from bci_stream.decoding.methods.classifiers.svm import svm
from bci_stream.decoding.methods.cleaning import clean
from bci_stream.decoding.methods.features.csp import csp
from bci_stream.decoding.methods.features.multiclass_csp import multiclass_csp
from bci_stream.decoding.methods.features.tangent import TangentSpace
from bci_stream.decoding.methods.labellers.neighbours import confidences
from bci_stream.decoding.methods.pairwise import fit_classifier, vote
from bci_stream.decoding.methods.rcsp import GenericCovariances
from bci_stream.decoding.methods.shift import EwmaDetector, best_smoothing, hotelling
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.preset import load_preset
from bci_stream.recipe import MemberRecipe, ShiftRecipe


@pytest.fixture
def random():
    return np.random.default_rng(0)


def covariances(random, count, d=4):
    signals = random.normal(size=(count, d, 30)) * np.arange(1, d + 1)[:, None]
    return signals @ signals.mT / 30


def epochs(random, recipe, classes=2, trials=36, samples=320):
    """Class k has less variance in source k."""
    labels = np.arange(trials) % classes
    sources = random.normal(size=(trials, len(recipe.bands), samples, 5))
    sources *= (1 - 0.3 * np.eye(5)[labels])[:, None, None]
    mixing = np.eye(5) + 0.2 * np.random.default_rng(1).normal(size=(5, 5))
    return Epochs(sources @ mixing, labels, np.zeros(trials, int), recipe.bands, 125.0)


def assert_parallel(ours, theirs, tolerance=1e-6):
    """Each of our columns points along one of theirs."""
    ours, theirs = (m / np.linalg.norm(m, axis=0) for m in (ours, theirs))
    np.testing.assert_allclose(np.abs(ours.T @ theirs).max(axis=1), 1, atol=tolerance)


def diagonal(*values):
    return np.diag(np.array(values, float))[None]


class TestGeometry:
    def test_the_mean_and_tangent_space_are_pyriemanns(self, random):
        matrices = covariances(random, 20)
        whitener = geometry.mean_whitener(matrices, np.full(20, 1 / 20), iterations=20)
        mean = mean_riemann(matrices, tol=1e-12)
        np.testing.assert_allclose(np.linalg.inv(whitener @ whitener), mean, rtol=1e-6, atol=1e-8)
        ours = TangentSpace()(geometry.transform(matrices, whitener)[:, None])
        np.testing.assert_allclose(ours, tangent_space(matrices, mean), atol=1e-6)

    def test_recentring_follows_the_geodesic(self, random):
        mean, trial = covariances(random, 2)
        whitener = geometry.power(mean[None], -0.5)
        moved = Recentring(whitener, 1e9, 0 * whitener, 0.04, trials=99).adapt(trial[None])
        found = np.linalg.inv(moved.whitener[0] @ moved.whitener[0])
        np.testing.assert_allclose(found, geodesic_riemann(mean, trial, 0.04))

    @pytest.mark.parametrize("repeated", [False, True])
    def test_the_gradient_of_the_logarithm(self, random, repeated):
        matrix, direction, change = covariances(random, 3)
        matrix = np.eye(4) if repeated else matrix
        value, gradient = geometry.log_projection(matrix[None], direction[None, None])
        moved = (direction * geometry.logm(matrix + 1e-7 * change)).sum()
        assert (moved - value.item()) / 1e-7 == pytest.approx((gradient * change).sum(), rel=1e-4)

    def test_dsa_maps_the_recent_mean_onto_the_calibrations(self, random):
        training = covariances(random, 10)[:, None]
        recipe = MemberRecipe(features="tangent", alignment="dsa", alignment_step=0.25)
        alignment, aligned = dsa.fit(
            TrainingTrials(training, np.arange(10) % 2, np.zeros(10)), recipe
        )
        later = geometry.transform(covariances(random, 4)[:, None], random.normal(size=(4, 4)))
        for trial in later:
            alignment = alignment.adapt(trial)
        found = geometry.transform(later, alignment.whitener).mean(axis=0)
        np.testing.assert_allclose(found, aligned.mean(axis=0), atol=1e-8)


class TestCsp:
    @pytest.mark.parametrize("classes", [2, 3])
    def test_the_filters_are_mnes(self, random, classes):
        data = epochs(random, load_preset("csp"), classes, trials=90)
        with mne.use_log_level("error"):
            theirs = mne.decoding.CSP(5).fit(data.signals[:, 0].mT, data.labels).filters_.T
        means = data.class_covariances()
        if classes == 2:
            assert_parallel(csp(means, 1)[0], theirs[:, :2], 1e-4)
        else:
            assert_parallel(multiclass_csp(means, 3)[0], theirs[:, :3], 2e-3)

    def test_rcsp_blends_by_trial_counts_then_shrinks(self):
        generic = GenericCovariances(diagonal(0, 4)[None], np.array([30.0]), beta=0.25, gamma=0.5)
        # (0.75·10·diag(2, 0) + 0.25·30·diag(0, 4)) / 15 = diag(1, 2), then halfway to 1.5·I.
        blended = generic.blend(diagonal(2, 0)[None], np.array([10.0]))
        np.testing.assert_allclose(blended[0], diagonal(1.25, 1.75))


class TestAdaptiveCsp:
    MEANS = np.stack([diagonal(4, 1), diagonal(1, 4)])

    @pytest.mark.parametrize(
        ("kind", "first"),
        [
            ("variance", 2 / 3),
            # Divergences: (2/4 + 4/2 + 1 + 1)/2 − 2 = 1/4 and (2 + 1/2 + 1/4 + 4)/2 − 2 = 11/8.
            ("kullback-leibler", 11 / 13),
            ("frobenius", 10**0.5 / (2 + 10**0.5)),
        ],
    )
    def test_the_similarities(self, kind, first):
        shares = similarity(kind, diagonal(2, 1), self.MEANS, csp(self.MEANS, 1))
        np.testing.assert_allclose(shares[:, 0], [first, 1 - first])

    def test_equation_6(self):
        classes = ClassCovariances(self.MEANS, np.array([3.0, 3.0]))
        moved = classes.moved(diagonal(8, 8), np.array([[0.5], [0.0]]), 100)
        np.testing.assert_allclose(moved.means, [diagonal(1 + 3, 1 + 0.75), diagonal(1, 4)])
        assert moved.trials.tolist() == [4, 3]

    @pytest.mark.parametrize(
        ("preset", "added"), [("ninc-acsp", [0, 0]), ("inc-acsp-1", [1, 0]), ("inc-acsp-2", [1, 1])]
    )
    def test_the_three_memories(self, random, preset, added):
        data = epochs(random, recipe := load_preset(preset))
        decoder = fit_decoder(recipe, data)
        prepared = decoder.prepare(trial := data.signals[0], 125)
        static = decoder.members[0].trained.features.filters
        assert not np.allclose(prepared.members[0].trained.features.filters, static)
        adapted = prepared.follow(trial, prepared.decide(trial), 0)
        assert (adapted.members[0].trained.classes.trials - 18).tolist() == added


class TestClassifiers:
    @pytest.mark.parametrize("size", [5, 60])
    def test_lda_is_scikit_learns(self, random, size):
        first, second = random.normal(size=(20, size)), random.normal(0.5, 1, (20, size))
        features, labels = np.vstack([first, second]), np.repeat([0, 1], 20)
        weights, offset = lda(first, second, ridge=3.0)
        within = (first.var(0) + second.var(0)).mean() / 2
        added = 3.0 * features.var(0).sum() / 40
        theirs = LinearDiscriminantAnalysis("lsqr", added / (added + within)).fit(features, labels)
        scale = weights[0] / theirs.coef_[0, 0]
        assert scale > 0
        np.testing.assert_allclose(
            features @ weights + offset, scale * theirs.decision_function(features)
        )

    def test_bayesian_lda_approaches_lda_with_many_trials(self, random):
        first, second = random.normal(size=(900, 3)), random.normal([1, 0, -1], 1, (900, 3))
        assert_parallel(blda(first, second)[0][:, None], lda(first, second, None)[0][:, None], 1e-3)

    def test_the_quick_svm_for_many_trials_is_libsvms(self, random):
        first, second = random.normal(3, 1, (600, 2)), random.normal([4, 2], 1, (600, 2))
        weights, offset = svm(first, second)
        theirs = SVC(kernel="linear").fit(np.vstack([first, second]), np.repeat([0, 1], 600))
        np.testing.assert_allclose(
            first @ weights + offset, theirs.decision_function(first), atol=0.05
        )

    def test_votes_follow_equation_2_9(self):
        scores = np.log([3, 1, 1 / 4])  # class 1 over 0 by 3:1, 0 level with 2, 1 over 2 by 4:1
        np.testing.assert_allclose(vote(scores, 3), np.array([0.75, 1.55, 0.7]) / 3)

    @pytest.mark.parametrize("preset", ["mpmlda", "pmean"])
    def test_pooled_means_follow_equation_2_10(self, random, preset):
        data = epochs(random, recipe := load_preset(preset, {"clean": False}), classes=3)
        decoder = fit_decoder(recipe, data)
        known = decoder.members[0].trained
        pairs = [(0, 1), (0, 2), (1, 2)]
        centres = [known.trials[known.labels == c].mean(axis=0) for c in range(3)]
        pooled = np.array([(centres[i] + centres[j]) / 2 for i, j in pairs], float)
        for number, trial in enumerate(1.1 * epochs(random, recipe, 3, 8).signals):
            prepared = decoder.prepare(trial, 125)
            x = TangentSpace()(prepared.members[0].aligned)
            scores = ((x - pooled) * known.classifier.weights).sum(axis=1)
            np.testing.assert_allclose(prepared.members[0].known, scores, atol=1e-3)
            q = expit(scores)
            p = np.array([2 - q[0] - q[1], q[0] + 1 - q[2], q[1] + q[2]]) / 3
            gamma = np.array([p[i] + p[j] if preset == "mpmlda" else 1 for i, j in pairs])[:, None]
            pooled = (1 - 0.03 * gamma) * pooled + 0.03 * gamma * x
            decoder = prepared.follow(trial, prepared.decide(trial), number)

    def test_eblda_adds_only_confident_trials(self, random):
        data = epochs(random, recipe := load_preset("eblda", {"clean": False}))
        prepared = fit_decoder(recipe, data).prepare(trial := data.signals[0], 125)
        for confidence, size in ((0.89, 36), (0.91, 37)):
            adapted = prepared.follow(trial, np.array([confidence, 1 - confidence]), 0)
            assert len(adapted.retrain(Step.ADD_LATEST, 0)[0].members[0].trained.labels) == size

    def test_cleaning_drops_the_outlying_channel_and_trial(self, random):
        signals = random.normal(size=(30, 200, 16))
        signals[:, :, 3] *= 9
        signals[7] *= 5
        trials, channels = clean(signals, np.arange(30) % 2)
        assert (np.flatnonzero(~trials).tolist(), np.flatnonzero(~channels).tolist()) == ([7], [3])


class TestShiftDetection:
    def test_hotelling_in_one_dimension_is_students_t(self, random):
        first, second = random.normal(size=(12, 1)), random.normal(1, 1, (5, 1))
        assert hotelling(first, second) == pytest.approx(
            stats.ttest_ind(first, second).pvalue.item()
        )

    def test_hotellings_p_values_are_uniform_without_a_shift(self, random):
        found = [hotelling(*np.split(random.normal(size=(20, 3)), [15])) for _ in range(600)]
        assert stats.kstest(found, "uniform").pvalue > 0.01

    def test_smoothing_is_small_for_noise_and_large_for_a_walk(self, random):
        noise = random.normal(size=500)
        assert best_smoothing(noise)[0] < 0.05
        assert best_smoothing(noise.cumsum())[0] > 0.85

    @pytest.mark.parametrize("chart", ["component", "distance"])
    def test_false_alarms_are_rare_and_a_shift_is_confirmed(self, random, chart):
        vectors = random.normal(size=(2100, 12)) * np.linspace(2, 1, 12)
        vectors[2080:, :3] += 14
        detector = EwmaDetector.fit(ShiftRecipe(chart=chart), vectors[:80], np.arange(80) % 2)
        confirmed = []
        for trial, vector in enumerate(vectors[80:]):
            detector, events = detector.update(vector, trial)
            confirmed += [trial for event in events[1:] if event.stage == "confirmed"]
        assert sum(trial < 2000 for trial in confirmed) <= 20
        assert any(2000 <= trial < 2010 for trial in confirmed)

    def test_neighbours_vote_by_rbf_weight(self):
        found = confidences(np.array([[1.0, 2.0, 9.0]]), np.array([0, 1, 1]), k=2, sigma=1.0)
        assert found[0, 0] == pytest.approx(np.exp(-0.5) / (np.exp(-0.5) + np.exp(-2)))

    def test_supervised_csd_nsa_keeps_only_correct_predictions(self, random):
        data = epochs(random, recipe := load_preset("s-csd-nsa"))
        decoder = fit_decoder(recipe, data)
        for number, (trial, truth) in enumerate(zip(data.signals, [0, 1, 1, 0], strict=False)):
            prepared = decoder.prepare(trial, 125)
            decoder = prepared.follow(trial, prepared.decide(trial), number).with_label(
                number, truth
            )
        assert decoder.retrain(Step.ADD_RECENT, 4)[0].lead.trained.labels[36:].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("parts", "tolerance"),
    [
        ({"features": "csp"}, 1e-5),
        ({"features": "csp", "relative": True}, 1e-5),
        ({"features": "tangent", "delays_s": (0, 0.016)}, 0.04),
    ],
)
def test_preparing_early_is_exact_for_log_variance_and_close_for_tangents(random, parts, tolerance):
    common = {"alignment": "recentre", "ridge": 2, "shrinkage": 1e-7} | parts
    members = (MemberRecipe(segments=2, **common), MemberRecipe(bands=((8, 30), (8, 13)), **common))
    recipe = load_preset("default").model_copy(update={"members": members})
    decoder = fit_decoder(recipe, epochs(random, recipe, classes=3))
    without_them = 0.0
    for trial in epochs(random, recipe, trials=6).signals:
        exact = decoder.prepare(trial, 125).tail.scores(trial)
        tail = decoder.prepare(trial[:, :-15], 125, 15).tail
        np.testing.assert_allclose(tail.scores(trial[:, -tail.needs :]), exact, atol=tolerance)
        without_them = max(without_them, np.abs(tail.scores(0 * trial) - exact).max())
    assert without_them > 2 * tolerance


def test_a_trial_that_was_prepared_early_moves_the_centre_with_its_whole_window(random):
    recipe = load_preset("default")
    data = epochs(random, recipe)
    decoder, trial = fit_decoder(recipe, data), data.signals[0]
    adapted = decoder.prepare(trial[:, :-15], 125, 15).follow(trial, np.full(2, 0.5), 0)
    for before, after in zip(decoder.members, adapted.members, strict=True):
        expected = before.alignment.adapt(before.estimator.covariances(trial, 125))
        np.testing.assert_allclose(after.alignment.whitener, expected.whitener, atol=1e-9)


@pytest.mark.parametrize(
    "change",
    [
        {"even": True},
        {"segments": 2},
        {"normalise": not MemberRecipe().normalise},
        {"shrinkage": 0.1},
        {"delays_s": (0, 0.016)},
        {"bands": ((8, 13),)},
        {"components": 3},
    ],
)
def test_each_member_gets_its_own_covariances_singly_or_in_a_stack(random, change):
    members = (MemberRecipe(features="tangent"), MemberRecipe(features="tangent", **change))
    recipe = load_preset("default").model_copy(update={"members": members})
    data = epochs(random, recipe, trials=12)
    for own in fit_decoder(recipe, data).prepare(data.signals[5], 125).members:
        np.testing.assert_allclose(own.covariances, data.covariances_for(own.member.estimator)[5])


@pytest.mark.parametrize("first_file", [0, 2, 40])
def test_a_calibrations_centre_is_its_riemannian_mean(random, first_file):
    """With one file, with one too short for a centre of its own, and with two that differ."""
    groups = (np.arange(60) >= first_file).astype(int)
    trials = geometry.transform(covariances(random, 60), np.eye(4) + 0.1 * groups[:, None, None])
    training = TrainingTrials(trials[:, None], np.arange(60) % 2, groups)
    alignment, _ = recentre.fit(training, MemberRecipe(alignment="recentre"))
    mean = mean_riemann(trials)
    standard_error = np.linalg.norm(tangent_space(trials, mean)) / 60
    error = geometry.logm(geometry.transform(mean, alignment.whitener[0]))
    assert np.linalg.norm(error) < standard_error / 10


@pytest.mark.parametrize("classes", [2, 3])
def test_learning_trial_by_trial_gives_the_fit_to_the_whole_set(random, classes):
    recipe, most = MemberRecipe(features="tangent", alignment="recentre", ridge=1.5), 20
    labels = random.permutation(np.arange(40) % classes)
    labels[:classes] = range(classes)
    aligned = covariances(random, 40, d=8)[:, None] * (1 + 0.3 * labels[:, None, None, None])
    trained = TrainedClassifier.fit(recipe, aligned[:12], labels[:12])
    for start, stop in [*pairwise(range(12, 35)), (34, 40)]:
        summaries = np.stack([trained.summary(own) for own in aligned[start:stop]])
        guessing = trained.with_guesses(summaries, labels[start:stop]).classifier
        both = (
            np.vstack([trained.trials, summaries]),
            np.hstack([trained.labels, labels[start:stop]]),
        )
        trained = trained.with_labelled(summaries, labels[start:stop], most)
        assert trained.gram.vectors is trained.trials
        assert len(trained.labels) == min(stop, most)
        for ours, seen in (guessing, both), (trained.classifier, (trained.trials, trained.labels)):
            afresh = fit_classifier(recipe, *seen)
            np.testing.assert_allclose(ours.weights, afresh.weights, atol=1e-9)
            np.testing.assert_allclose(ours.offsets, afresh.offsets, atol=1e-9)


def test_a_remembered_decomposition_follows_the_values_and_cannot_be_changed(random):
    matrices = covariances(random, 2)
    values, _ = geometry.eigh(matrices)
    matrices *= 2
    np.testing.assert_allclose(geometry.eigh(matrices)[0], 2 * values)
    with pytest.raises(ValueError, match="read-only"):
        values[0] = 0


def test_a_trial_that_counts_twice_is_like_one_that_is_given_twice(random):
    vectors, is_second = random.normal(size=(12, 30)), np.arange(12) % 2 == 1
    twice = np.r_[0:12, 8:12]
    weights = np.bincount(twice).astype(float)
    # The ridge is set by the effective number of trials, so give both the same.
    ridge = 1.5 * (weights.sum() ** 2 / (weights**2).sum()) / len(twice)
    weighted = ridge_lda_from_gram(vectors @ vectors.T, is_second, weights, ridge)
    given, second = vectors[twice], is_second[twice]
    expected = lda(given[~second], given[second], 1.5)
    np.testing.assert_allclose(weighted.weights @ vectors, expected.weights, atol=1e-9)
    assert weighted.offset == pytest.approx(expected.offset)
