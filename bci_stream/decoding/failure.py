"""One error for all the ways in which a decoder's arithmetic can fail."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

T = TypeVar("T")


class NumericalError(Exception):
    """A matrix could not be decomposed, or a result is not finite."""


def numerically(work: Callable[[], T]) -> T:
    """The result of `work`, which must check that what it computes is finite.

    >>> numerically(lambda: np.linalg.inv(np.zeros((2, 2))))
    Traceback (most recent call last):
    bci_stream.decoding.failure.NumericalError: Singular matrix
    """
    try:
        with np.errstate(all="ignore"):
            return work()
    # NumPy's LinAlgError is a ValueError, as is SciPy's refusal of an array with NaN.
    except (ValueError, ArithmeticError) as error:
        raise NumericalError(f"{error!s:.100}") from error
