"""Exact values that follow from the ones that an estimator states."""

import math
from collections.abc import Callable, Mapping
from typing import Any


def complete(
    stated: Mapping[str, float], reference: Mapping[str, float], truth: float | None
) -> dict[str, Any]:
    """All finite exact values by measure, and `infinite_variance` if that is known to be so."""
    known = {name: float(x) for name, x in stated.items()}
    known |= {f"ref_{name}": float(x) for name, x in reference.items()}
    if truth is not None:
        known["truth"] = truth
    known = {name: x for name, x in known.items() if math.isfinite(x)}
    rules: list[tuple[str, tuple[str, ...], Callable[..., float]]] = [
        ("mse", ("variance", "bias"), lambda variance, bias: variance + bias**2),
        ("ref_mse", ("ref_variance", "ref_bias"), lambda variance, bias: variance + bias**2),
        ("relative_bias", ("bias", "truth"), _ratio),
        ("empirical_se", ("variance",), _root),
        ("rmse", ("mse",), _root),
        ("model_se", ("avg_variance",), _root),
        ("se_error", ("model_se", "empirical_se"), lambda model, true: _ratio(model, true) - 1),
        ("relative_efficiency", ("ref_mse", "mse"), _ratio),
        ("relative_precision", ("ref_variance", "variance"), _ratio),
    ]
    if known.get("bias") == 0:
        rules.append(("bias_eliminated_coverage", ("coverage",), float))
    for name, inputs, rule in rules:
        if all(x in known for x in inputs) and math.isfinite(y := rule(*map(known.get, inputs))):
            known.setdefault(name, y)
    exact = {k: x for k, x in known.items() if k != "truth" and not k.startswith("ref_")}
    return exact | ({"infinite_variance": True} if stated.get("variance") == math.inf else {})


def _ratio(top: float, bottom: float) -> float:
    return top / bottom + 0.0 if bottom else math.nan


def _root(x: float) -> float:
    return math.sqrt(max(x, 0))
