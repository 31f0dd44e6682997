"""Fit one hyperplane to many people's recentred trials, in memory that does not grow with them."""

from collections.abc import Sequence

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.pairwise import PairwiseClassifier, fit_classifier
from bci_stream.decoding.methods.prior import weighted_sum
from bci_stream.recipe import MemberRecipe
from bci_stream.training.transfer.source_subjects import SubjectFeatures

# What carries over between people is coarse, so the ridge is far heavier than for one person. The
# starter's constants were set with `grasp`, `bciiv2b` and `physionet` in view: see
# docs/accuracy.md.
_ACROSS_PEOPLE = MemberRecipe(ridge=10)
# People are pooled in batches of about this many trials, and the batches' hyperplanes averaged.
_BATCH_TRIALS = 5000
_FOLDS = 5


class Pool:
    """Pools the subjects' features into one prior for each chain.

    The first batch also gives `held_out`: each chain's D (trials, pairs) for people left out.
    """

    def __init__(self) -> None:
        self.held_out: list[Array] = []
        self.held_out_labels: Array = np.empty(0, int)
        self._batch: list[SubjectFeatures] = []
        self._priors: list[PairwiseClassifier] = []
        self._trials = 0

    def add(self, subject: SubjectFeatures) -> None:
        self._batch.append(subject)
        if sum(len(own.labels) for own in self._batch) >= _BATCH_TRIALS:
            self._close_batch()

    def priors(self) -> list[PairwiseClassifier]:
        """The pooled classifier of each chain."""
        if self._batch:
            self._close_batch()
        return self._priors

    def _close_batch(self) -> None:
        batch, self._batch = self._batch, []
        trials = sum(len(subject.labels) for subject in batch)
        fitted = _fit(batch)
        if self._priors:
            shares = [self._trials / (self._trials + trials), trials / (self._trials + trials)]
            pairs = zip(self._priors, fitted, strict=True)
            fitted = [weighted_sum(pair, shares) for pair in pairs]
        else:
            self._leave_people_out(batch)
        self._priors = fitted
        self._trials += trials

    def _leave_people_out(self, batch: Sequence[SubjectFeatures]) -> None:
        folds = min(_FOLDS, len(batch))
        scores, labels = [], []
        for fold in range(folds):
            priors = _fit([subject for i, subject in enumerate(batch) if i % folds != fold])
            for subject in batch[fold::folds]:
                pairs = zip(priors, subject.vectors, strict=True)
                scores.append([prior.scores(own) for prior, own in pairs])
                labels.append(subject.labels)
        self.held_out = [np.concatenate(chain) for chain in zip(*scores, strict=True)]
        self.held_out_labels = np.concatenate(labels)


def _fit(subjects: Sequence[SubjectFeatures]) -> list[PairwiseClassifier]:
    labels = np.concatenate([subject.labels for subject in subjects])
    by_chain = zip(*(subject.vectors for subject in subjects), strict=True)
    return [fit_classifier(_ACROSS_PEOPLE, np.concatenate(own), labels) for own in by_chain]
