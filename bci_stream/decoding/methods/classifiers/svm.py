"""A linear support vector machine, with both classes weighted the same."""

import warnings

from bci_stream.arrays import Array
from bci_stream.decoding.methods.classifiers import ClassifierMethod, Hyperplane, stacked

# libsvm's time grows with the square of the trials, and adaptive CSP fits one for each trial.
_MANY_TRIALS = 1000


def svm(first: Array, second: Array) -> Hyperplane:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVC, LinearSVC

    features, signs = stacked(first, second)
    if len(signs) <= _MANY_TRIALS:
        fitted = SVC(kernel="linear", class_weight="balanced").fit(features, signs)
        return Hyperplane(fitted.coef_[0], float(fitted.intercept_[0]))
    # liblinear solves the same problem but shrinks the offset too, which centring makes harmless.
    centre = features.mean(axis=0)
    solver = LinearSVC(loss="hinge", class_weight="balanced", tol=0.01, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = solver.fit(features - centre, signs)
    return Hyperplane(fitted.coef_[0], float(fitted.intercept_[0] - fitted.coef_[0] @ centre))


METHOD = ClassifierMethod(fit=lambda first, second, recipe: svm(first, second))
