"""Where the parameters of a user's function come from."""

from functools import partial

import pytest
from support import row, run

import simstudy
from simstudy.common.errors import Notice


def sample(rng, n, shift=0):
    return shift + rng.normal(size=n)


def with_default(x, shift=0):
    return shift


def study(estimator, **keys):
    model = simstudy.DataModel(sample, params={} if "grid" in keys else {"shift": 5})
    results = run(models={"x": model}, estimators={"e": estimator}, n=3, m=2, **keys)
    return row(results, "e", "mean").value


def test_a_default_that_hides_a_parameter_of_the_model_is_kept_with_a_warning():
    with pytest.warns(Notice, match="estimator e keeps its default shift=0, .* has shift=5"):
        assert study(with_default) == 0


def test_on_rows_a_default_that_hides_the_level_is_kept_with_a_warning():
    with pytest.warns(Notice, match="level=0.9, .* has level=0.95"):
        results = run(models="mm1", estimators={"e": lambda y, c, m, level=0.9: level}, n=5, m=2)
    assert results.replications().estimate.tolist() == [0.9, 0.9]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_no_warning_is_given_where_nothing_is_hidden():
    assert study(lambda x, shift: shift) == 5
    assert study(lambda x, shift=5.0: shift) == 5
    assert study(with_default, grid={"shift": [7]}) == 7
    assert study(partial(with_default, shift=1)) == 1


def test_an_estimator_gets_the_studys_level_and_a_parameter_called_data():
    def draw(rng, level, data):
        return level + rng.choice(data)

    model = simstudy.DataModel(draw, params={"level": 3, "data": [10, 20]})
    estimators = {"level": lambda x, level: level, "data": lambda x, data: data[1]}
    results = run(models={"x": model}, estimators=estimators, m=1)
    assert results.replications().estimate.tolist() == [0.95, 20]
