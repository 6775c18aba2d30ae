"""Array types and the operations that several packages share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def dot(a: Array, b: Array) -> Array:
    """Return the inner product over the first axis, for each data set, with no temporary array."""
    product: Array = np.einsum("i...,i...->...", a, b)
    return product


def average_columns(values: Array) -> Array:
    """Return the mean of each column."""
    # BLAS is twice as fast on short columns. Long ones need the accuracy of NumPy's pairwise sums.
    n = len(values)
    means: Array = np.ones(n) @ values / n if n <= 200 else values.mean(axis=0)
    return means


def transform(matrix: Array, vectors: Array) -> Array:
    """Apply a matrix to the first axis."""
    product: Array = matrix @ vectors.reshape(len(vectors), -1)
    return product.reshape(len(matrix), *vectors.shape[1:])


def group_sizes(n: int, groups: int) -> Array:
    """Return the sizes of groups that share n rows. The first n mod `groups` get one row more."""
    return n // groups + (np.arange(groups) < n % groups)
