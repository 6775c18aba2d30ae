"""Derive further exact values from those that an estimator states, such as an MSE from a bias."""

import math
from collections.abc import Callable, Mapping


def _mse(variance: float, bias: float) -> float:
    return variance + bias**2


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator + 0.0 if denominator else math.nan  # Adding 0 turns -0 into 0.


def _root(square: float) -> float:
    return math.sqrt(max(square, 0))


# Each rule gives a value from others, and may use what the rules before it gave.
_RULES: list[tuple[str, tuple[str, ...], Callable[..., float]]] = [
    ("mse", ("variance", "bias"), _mse),
    ("reference_mse", ("reference_variance", "reference_bias"), _mse),
    ("relative_bias", ("bias", "truth"), _ratio),
    ("empirical_se", ("variance",), _root),
    ("rmse", ("mse",), _root),
    ("model_se", ("avg_variance",), _root),
    ("se_error", ("model_se", "empirical_se"), lambda model, actual: _ratio(model, actual) - 1),
    ("relative_efficiency", ("reference_mse", "mse"), _ratio),
    ("relative_precision", ("reference_variance", "variance"), _ratio),
    (
        "bias_eliminated_coverage",
        ("coverage", "bias"),
        lambda coverage, bias: math.nan if bias else coverage,
    ),
]


def derive_exact_values(
    stated: Mapping[str, float], of_reference: Mapping[str, float], truth: float | None
) -> dict[str, float]:
    """Return every finite exact value by measure, and `infinite_variance` if that is stated."""
    given = {**stated, **{f"reference_{name}": value for name, value in of_reference.items()}}
    given["truth"] = math.nan if truth is None else truth
    known = {name: float(value) for name, value in given.items() if math.isfinite(value)}
    for name, inputs, rule in _RULES:
        if known.keys() >= set(inputs):
            value = rule(*(known[each] for each in inputs))
            if math.isfinite(value):
                known.setdefault(name, value)
    exact = {
        name: value
        for name, value in known.items()
        if name != "truth" and not name.startswith("reference_")
    }
    if stated.get("variance") == math.inf:
        exact["infinite_variance"] = True
    return exact
