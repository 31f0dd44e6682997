"""What a member has learnt from labelled trials: its training set, filters and classifier."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.acsp import ClassCovariances, similarity
from bci_stream.decoding.methods.classifiers import classifier_method
from bci_stream.decoding.methods.features import Features, feature_method
from bci_stream.decoding.methods.gram import Gram
from bci_stream.decoding.methods.pairwise import PairwiseClassifier, fit_classifier, fit_from_gram
from bci_stream.decoding.methods.prior import blended
from bci_stream.decoding.methods.rcsp import GenericCovariances
from bci_stream.recipe import MemberRecipe

_LEAST_PER_CLASS = 2
_LEAST_WEIGHT = 0.01


@dataclass(frozen=True)
class TrainedClassifier:
    """A member's features and classifier, with the training set that they were fitted to.

    `trials` holds aligned covariances if the spatial filters are ever refitted, and otherwise
    feature vectors. `classes` is for adaptive CSP, and `generic` for regularised CSP. A `prior` is
    blended into every fit of the classifier. `trial_weights` is None while all trials count the
    same. `gram` only speeds up refitting, and is never stored.
    """

    recipe: MemberRecipe
    trials: Array
    labels: Array
    features: Features
    classifier: PairwiseClassifier
    classes: ClassCovariances | None = None
    generic: GenericCovariances | None = None
    prior: PairwiseClassifier | None = None
    trial_weights: Array | None = None
    gram: Gram | None = field(default=None, repr=False, compare=False)

    @classmethod
    def fit(
        cls,
        recipe: MemberRecipe,
        covariances: Array,
        labels: Array,
        generic: GenericCovariances | None = None,
    ) -> Self:
        """Learn from aligned `covariances` (trials, blocks, d, d)."""
        counts = np.bincount(labels).astype(np.float64)
        means = _class_means(covariances, labels)
        if generic:
            means = generic.blend(means, counts)
        features = feature_method(recipe).fit(means, recipe)
        vectors = features(covariances)
        kept = covariances if _keeps_covariances(recipe) else vectors
        classes = ClassCovariances(means, counts) if recipe.acsp != "off" else None
        classifier = fit_classifier(recipe, vectors, labels)
        return cls(recipe, kept.astype(np.float32), labels, features, classifier, classes, generic)

    def with_prior(self, prior: PairwiseClassifier) -> Self:
        """Blend `prior` into a classifier that was fitted without one."""
        classifier = blended(prior, self.classifier, self.vectors(self.trials), self.labels)
        return replace(self, classifier=classifier, prior=prior)

    def scores(self, aligned: Array) -> Array:
        """Each pair's D."""
        scores: Array = self.classifier.weights @ self.features(aligned) + self.classifier.offsets
        return scores

    def summary(self, aligned: Array) -> Array:
        """A trial in the form of `trials`."""
        kept = aligned if _keeps_covariances(self.recipe) else self.features(aligned)
        return kept.astype(np.float32)

    def vectors(self, summaries: Array) -> Array:
        return self.features(summaries) if _keeps_covariances(self.recipe) else summaries

    def summary_scores(self, summaries: Array) -> Array:
        """Each D (trials, pairs)."""
        return self.classifier.scores(self.vectors(summaries))

    @property
    def takes_guesses(self) -> bool:
        """False if it refits its spatial filters, as that uses the training set alone."""
        return not _keeps_covariances(self.recipe)

    def with_guesses(self, summaries: Array, guesses: Array) -> Self:
        """Fitted to these trials too, though they stay out of the training set."""
        if not self.takes_guesses:
            return self
        grown = self._with_trials(summaries, guesses, len(self.labels) + len(guesses))
        return replace(self, classifier=grown.refitted().classifier)

    def on_guesses_alone(self, summaries: Array, guesses: Array) -> Self:
        alone = replace(self, prior=None, trials=summaries, labels=guesses, trial_weights=None)
        return replace(self, classifier=alone.refitted().classifier)

    def discounted(self, factor: float, spared: int) -> Self:
        """Fitted again with all but the newest trials counting less, if the classifier allows."""
        if not self.takes_guesses or classifier_method(self.recipe).from_gram(self.recipe) is None:
            return self
        weights = np.ones(len(self.labels)) if self.trial_weights is None else self.trial_weights
        factors = np.where(np.arange(len(weights)) < len(weights) - spared, factor, 1.0)
        return replace(self, trial_weights=np.maximum(factors * weights, _LEAST_WEIGHT)).refitted()

    def refitted(self) -> Self:
        """Fitted again to the training set alone."""
        if not self.takes_guesses:
            return self
        from_gram = classifier_method(self.recipe).from_gram(self.recipe)
        trials, size = self.trials.shape
        if from_gram is None or (size <= trials and self.trial_weights is None):
            classifier = self._classifier_for(self.trials, partial(fit_classifier, self.recipe))
            return replace(self, classifier=classifier, gram=None)
        gram = self._current_gram or Gram.of(self.trials)
        classifier = self._classifier_for(
            self.trials,
            lambda _, labels: fit_from_gram(from_gram, gram, labels, self.trial_weights),
        )
        return replace(self, classifier=classifier, gram=gram)

    @property
    def _current_gram(self) -> Gram | None:
        return self.gram if self.gram and self.gram.vectors is self.trials else None

    def _classifier_for(
        self, vectors: Array, fit: Callable[[Array, Array], PairwiseClassifier]
    ) -> PairwiseClassifier:
        """Fitted to the training set's `vectors`, and blended with the prior."""
        labels = self.labels
        if self.prior is None:
            return fit(vectors, labels)
        enough = np.bincount(labels, minlength=self.prior.classes).min() >= _LEAST_PER_CLASS
        return blended(self.prior, fit(vectors, labels) if enough else None, vectors, labels)

    def with_labelled(self, summaries: Array, labels: Array, most_trials: int) -> Self:
        """Retrained with more trials."""
        grown = self._with_trials(summaries, labels, most_trials)
        if _keeps_covariances(self.recipe):
            refitted = self.fit(self.recipe, grown.trials, grown.labels, self.generic)
            return refitted.with_prior(self.prior) if self.prior else refitted
        return grown.refitted()

    def _with_trials(self, summaries: Array, labels: Array, most_trials: int) -> Self:
        """When the training set is full, the largest class loses its oldest."""
        labels = np.concatenate([self.labels, labels])
        kept = np.arange(len(labels))
        while len(kept) > max(most_trials, len(self.labels)):
            kept = np.delete(kept, np.argmax(labels[kept] == np.bincount(labels[kept]).argmax()))
        everything = [*self.trials, *summaries]
        trials = np.array([everything[i] for i in kept.tolist()])  # the set is copied only once
        gram = self._current_gram
        gram = gram and gram.changed_to(trials, kept[kept < len(self.labels)])
        weights = self.trial_weights
        if weights is not None:
            weights = np.concatenate([weights, np.ones(len(summaries))])[kept]
        return replace(self, trials=trials, labels=labels[kept], trial_weights=weights, gram=gram)

    def with_adaptive_csp(self, aligned: Array, most_trials: int) -> Self:
        """Adaptive CSP: filters and classifier solved again with this unlabelled trial mixed in."""
        if self.classes is None or self.features.filters is None:
            return self
        recipe = self.recipe
        shares = similarity(recipe.similarity, aligned, self.classes.means, self.features.filters)
        classes = self.classes.moved(aligned, shares, most_trials)
        features = feature_method(recipe).fit(classes.means, recipe)
        classifier = self._classifier_for(features(self.trials), partial(fit_classifier, recipe))
        return replace(self, features=features, classifier=classifier, classes=classes)

    def accumulated(self, solved: Self, aligned: Array, predicted: int, most_trials: int) -> Self:
        """What adaptive CSP keeps of a trial, given what was `solved` for it."""
        if self.recipe.acsp == "both":
            return solved
        if self.classes is None or self.recipe.acsp == "memoryless":
            return self
        shares = np.zeros(self.classes.means.shape[:2])
        shares[predicted] = 1
        kept = replace(solved, classes=self.classes.moved(aligned, shares, most_trials))
        if not self.recipe.keep_trials:
            return kept
        # Song and Yoon's step 8. The next trial fits the classifier again.
        return kept._with_trials(self.summary(aligned)[None], np.array([predicted]), most_trials)


def _keeps_covariances(recipe: MemberRecipe) -> bool:
    return recipe.acsp != "off" or recipe.refit_filters


def _class_means(covariances: Array, labels: Array) -> Array:
    classes = range(int(labels.max()) + 1)
    return np.stack([covariances[labels == c].mean(axis=0, dtype=np.float64) for c in classes])
