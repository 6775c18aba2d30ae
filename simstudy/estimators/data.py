"""The data sets that an estimator sees, and the work that estimators share on them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simstudy.arrays import Array
from simstudy.notes import Log
from simstudy.streams import Stream, Use

T = TypeVar("T")


class Memo:
    """Computes each piece of work once, and can tell what a piece would have cost alone."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._seconds: dict[Hashable, float] = {}  # without the pieces that it uses
        self._uses: dict[Hashable, set[Hashable]] = {}
        self._open: list[Hashable] = []

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        if self._open:
            self._uses[self._open[-1]].add(key)
        if key not in self._values:
            self._values[key] = self._timed(key, compute)
        value: T = self._values[key]
        return value

    def _timed(self, key: Hashable, compute: Callable[[], T]) -> T:
        self._uses[key], self._seconds[key] = set(), 0.0
        self._open.append(key)
        start = perf_counter()
        try:
            return compute()
        finally:
            elapsed = perf_counter() - start
            self._seconds[self._open.pop()] += elapsed
            if self._open:
                self._seconds[self._open[-1]] -= elapsed

    def seconds(self, key: Hashable) -> float:
        needed, frontier = {key}, {key}
        while frontier := set().union(*(self._uses[piece] for piece in frontier)) - needed:
            needed |= frontier
        return sum(self._seconds[piece] for piece in needed)


@dataclass(frozen=True, eq=False)
class Context:
    """What the engine sends along with the data."""

    stream: Stream | None = None
    memo: Memo = field(default_factory=Memo)
    log: Log = field(default_factory=Log)


@dataclass(frozen=True, eq=False)
class Data:
    """`size` data sets of n rows each, as an `Estimator` gets them. The arrays are read-only.

    Example:
        >>> import numpy, simstudy
        >>> data = simstudy.Data(y=numpy.ones((10, 3)), controls=numpy.ones((2, 10, 3)))
        >>> data.n, data.q, data.size
        (10, 2, 3)
    """

    y: Array
    """Responses, shape (n, size)."""
    controls: Array
    """Shape (q, n, size)."""
    means: Array | None = None
    """The controls' known means, shape (q,)."""
    covariance: Array | None = None
    """The controls' known covariance, shape (q, q)."""
    level: float = 0.95
    context: Context = field(default_factory=Context, repr=False)

    def __post_init__(self) -> None:
        for name in ("y", "controls", "means", "covariance"):
            array = getattr(self, name)
            if array is not None and array.flags.writeable:
                object.__setattr__(self, name, view := array.view())
                view.flags.writeable = False

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def q(self) -> int:
        return len(self.controls)

    @property
    def size(self) -> int:
        return int(self.y.shape[1])

    def rng(self) -> np.random.Generator:
        """A new generator at the start of this block's resampling stream, apart from the data's."""
        stream = self.context.stream
        return np.random.default_rng(stream.seed(Use.RESAMPLING) if stream else 0)

    def shared(self, function: Callable[..., T], *args: Hashable) -> T:
        """`function(self, *args)`, computed once for all estimators and charged to each."""
        return self.context.memo.get((function, self.q, args), lambda: function(self, *args))


def first_controls(data: Data, q: int) -> Data:
    """The same data sets with their first q controls, sharing the same work."""
    if q == data.q:
        return data
    means = None if data.means is None else data.means[:q]
    covariance = None if data.covariance is None else data.covariance[:q, :q]
    return replace(data, controls=data.controls[:q], means=means, covariance=covariance)


def subset(data: Data, rows: slice | Array = slice(None), sets: slice = slice(None)) -> Data:
    """Some rows of some data sets, sharing nothing."""
    y, controls = data.y[rows, sets], data.controls[:, rows, sets]
    return replace(data, y=y, controls=controls, context=replace(data.context, memo=Memo()))


class DataSet(NamedTuple):
    """The arguments of a function estimator."""

    y: Array
    controls: Array
    means: Array | None


def one_data_set(data: Data, at: int) -> DataSet:
    """Copies, with the controls as (n, q)."""
    means = None if data.means is None else data.means.copy()
    return DataSet(data.y[:, at].copy(), data.controls[:, :, at].T.copy(), means)
