"""One interface to every kind of model, so that nothing above this package asks which it has.

A `Sampler` is a model at one n. It says what can be estimated from the model, and draws its data
sets. `RowSampler` serves `Model` and `FunctionModel`, and `WholeSampler` `DataModel`.
"""

from simstudy.models.whole import DataModel
from simstudy.sampling.base import Sampler
from simstudy.sampling.rows import RowSampler
from simstudy.sampling.whole_data import WholeSampler


def choose_sampler(model_class: type) -> type[Sampler]:
    return WholeSampler if issubclass(model_class, DataModel) else RowSampler
