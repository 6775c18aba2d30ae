"""What one estimator gave on consecutive data sets, as named columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.common.arrays import Array

BASIC_COLUMNS = ("estimate", "variance", "lower", "upper")
"""The columns that all outputs have."""
STORED_COLUMNS = (*BASIC_COLUMNS, "p_value", "truth")
"""The columns that a run folder keeps. It has the reference's estimates under their own name."""


@dataclass(frozen=True, eq=False)
class Outputs:
    """Each column has one value per data set, which is NaN where the estimator gave none."""

    estimate: Array
    variance: Array
    lower: Array
    upper: Array
    p_value: Array | None = None
    truth: Array | None = None
    """Each data set's own true value. It is None if all data sets have the same one."""
    reference: Array | None = None
    """The reference estimator's estimates on the same data sets, if the study has one."""

    @classmethod
    def missing(cls, count: int) -> "Outputs":
        """Return the outputs of `count` data sets on which the estimator failed."""
        return cls(*np.full((len(BASIC_COLUMNS), count), np.nan))

    @classmethod
    def of_scores(cls, values: Array) -> "Outputs":
        """Return a score's values in the place of estimates, so they are averaged as those are."""
        return cls(values, *np.full((len(BASIC_COLUMNS) - 1, len(values)), np.nan))

    @classmethod
    def concatenate(cls, parts: Sequence["Outputs"]) -> "Outputs":
        """Join consecutive outputs. A column that only some parts have is NaN in the others."""
        if len(parts) < 2:
            return parts[0] if parts else cls.missing(0)
        names = dict.fromkeys(name for part in parts for name in part.columns())
        return cls(**{name: np.concatenate([x.column(name) for x in parts]) for name in names})

    def __len__(self) -> int:
        return len(self.estimate)

    def __getitem__(self, data_sets: slice | Array) -> "Outputs":
        return Outputs(**{name: values[data_sets] for name, values in self.columns().items()})

    def columns(self) -> dict[str, Array]:
        """Return the columns that are present, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def column(self, name: str) -> Array:
        """Return a column, or NaNs if it is not present."""
        values: Array | None = getattr(self, name)
        return np.full(len(self), np.nan) if values is None else values

    def copy(self) -> "Outputs":
        return Outputs(**{name: values.copy() for name, values in self.columns().items()})

    def with_truth(self, truth: Array) -> "Outputs":
        """Return the outputs with each data set's truth. One that has none loses its outputs."""
        columns = {name: np.where(np.isnan(truth), np.nan, x) for name, x in self.columns().items()}
        return Outputs(**columns | {"truth": truth})

    def succeeded(self) -> Array:
        """Return, for each data set, whether the estimator gave any output on it."""
        outputs = [self.estimate, self.lower, self.column("p_value")]
        return np.asarray(~np.isnan(outputs).all(axis=0))
