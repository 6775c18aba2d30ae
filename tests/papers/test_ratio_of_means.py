"""The study of the ratio of two means, against first-order theory."""

import numpy as np
import pytest
from support import QUICK, Z, row

import simstudy


@pytest.mark.slow
def test_the_bias_follows_its_formula_and_ignoring_the_correlation_misjudges_the_se(cli):
    n = 40
    called = cli("run", "study=ratio", f"n={n}", "m=40000", "out=run", *QUICK)
    assert "1/n formula" in called.out
    results = simstudy.load("run")
    for model, correlation in (("lognormal_positive", 0.6), ("lognormal_negative", -0.6)):
        bias = row(results, "ratio_delta", "bias", model=model)
        # The bias is θ·CV²·(1 − ρ)/n, and both models have θ = 2 and CV = 0.5.
        first_order_bias = 2 * 0.25 * (1 - correlation) / n
        assert abs(bias.value - first_order_bias) < Z * bias.mcse
        # Ignoring a positive correlation overstates the SE, and a negative one understates it.
        se_error = row(results, "ratio_independent", "se_error", model=model)
        assert np.sign(correlation) * se_error.value > Z * se_error.mcse
