"""Bayesian linear discriminant analysis."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.classifiers import ClassifierMethod, Hyperplane, stacked

# The logistic curve with this slope is closest to the normal distribution function.
_PROBIT = 1.702


def blda(first: Array, second: Array) -> Hyperplane:
    """Bayesian LDA: regression on ±1, regularised by the evidence (Llera et al., appendix A.2)."""
    from sklearn.linear_model import BayesianRidge

    features, signs = stacked(first, second)
    # The evidence is the same in the span of the trials, which is far smaller.
    span = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)[2]
    fitted = BayesianRidge().fit(features @ span.T, signs)
    noise = 1 / fitted.alpha_
    prior = features.var(axis=0).sum() / fitted.lambda_ / len(features)
    weights = span.T @ fitted.coef_ * _PROBIT / np.sqrt(noise + prior)
    return Hyperplane(weights, float(-weights @ (first.mean(axis=0) + second.mean(axis=0)) / 2))


METHOD = ClassifierMethod(fit=lambda first, second, recipe: blda(first, second))
