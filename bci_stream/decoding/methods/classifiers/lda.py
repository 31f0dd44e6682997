"""Linear discriminant analysis, with a ridge or with Ledoit-Wolf shrinkage."""

from functools import partial

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.classifiers import ClassifierMethod, Hyperplane

# Ridge LDA's scores put the class means near ±this, which makes them roughly log odds.
_RIDGE_SCORE = 4.0


def lda(first: Array, second: Array, ridge: float | None) -> Hyperplane:
    """w = Σ⁻¹(μⱼ − μᵢ) and b = −w·μᵢⱼ, with Σ shrunk (Llera et al., equations 2.4 to 2.7).

    With a `ridge`, D is scaled as a regression on the class would scale it, so that members with
    few and with many features can be averaged.
    """
    means = first.mean(axis=0), second.mean(axis=0)
    difference = means[1] - means[0]
    centred = first - means[0], second - means[1]
    rows = np.vstack([part / np.sqrt(2 * len(part)) for part in centred])  # Σ = rowsᵀ·rows
    trials, size = rows.shape
    total = float((rows**2).sum())
    if ridge:
        keep, added = 1.0, ridge * (total + difference @ difference / 4) / trials
    else:
        from sklearn.covariance import ledoit_wolf_shrinkage

        share = ledoit_wolf_shrinkage(np.vstack(centred), assume_centered=True)
        keep, added = 1 - share, share * total / size
    added = max(added, 1e-9 * total / size, 1e-12)
    if size <= trials:
        weights = np.linalg.solve(keep * rows.T @ rows + added * np.eye(size), difference)
    else:  # the same, through the smaller matrix (Woodbury)
        inner = np.linalg.solve(keep * rows @ rows.T + added * np.eye(trials), rows @ difference)
        weights = (difference - keep * rows.T @ inner) / added
    if ridge:
        weights = weights * _RIDGE_SCORE / (2 + weights @ difference / 2)
    return Hyperplane(weights, float(-weights @ (means[0] + means[1]) / 2))


def ridge_lda_from_gram(
    products: Array, is_second: Array, trial_weights: Array, ridge: float
) -> Hyperplane:
    """`lda` in its dual form: w = Xᵀ·`weights`, for trials X whose Gram matrix is `products`.

    Learning a cue needs this form, as it costs no pass over every pair of trials. Adaptive CSP
    needs the other, as its few features change with every trial.
    """
    members = np.stack([~is_second, is_second], axis=1).astype(np.float64)  # (trials, classes)
    weighted = members * trial_weights[:, None]
    averages = weighted / weighted.sum(axis=0)
    difference, middle = averages @ [-1, 1], averages @ [0.5, 0.5]
    shares = averages.sum(axis=1) / 2  # each trial's share in Σ
    with_means = products @ averages
    centred = products - members @ with_means.T  # each trial less its class's mean, times Xᵀ
    to_difference = centred @ difference
    centred -= (centred @ averages) @ members.T
    total = float(centred.diagonal() @ shares)
    trials = trial_weights.sum() ** 2 / (trial_weights**2).sum()  # the effective number
    added = max(ridge * (total + difference @ products @ difference / 4) / trials, 1e-12)
    centred[np.diag_indices_from(centred)] += added / shares
    inner = np.linalg.solve(centred, to_difference)
    weights = (difference - inner + averages @ (members.T @ inner)) / added
    scores = products @ weights
    scale = _RIDGE_SCORE / (2 + scores @ difference / 2)
    return Hyperplane(scale * weights, float(-scale * scores @ middle))


METHOD = ClassifierMethod(
    fit=lambda first, second, recipe: lda(first, second, recipe.ridge),
    averages=lambda recipe: recipe.ridge is not None,
    from_gram=lambda recipe: (
        partial(ridge_lda_from_gram, ridge=recipe.ridge) if recipe.ridge else None
    ),
)
