"""The names of our own columns, which no factor of a user's may take."""

OUTPUTS = ("estimate", "variance", "lower", "upper", "p_value")
SUMMARY = ("estimator", "measure", "value", "mcse", "m", "failed", "exact", "heavy_tail")
_IN_EVERY_STUDY = {
    *SUMMARY,
    *OUTPUTS[:4],
    *("run", "replication", "truth"),
    *("kind", "message", "count", "first", "traceback"),
    *("target", "needed", "seconds", "note", "at"),
}
_IN_A_SIMULATION = {
    *("model", "q", "term", "p_value", "reason", "status", "reference", "projected_mcse"),
    *("cost", "draw_cost", "own_cost", "declared", "efficiency", "efficiency_mcse"),
    *("relative_efficiency", "relative_efficiency_mcse", "paper", "low", "high"),
}


def name_column(factor: str, simulated: bool) -> str:
    """Return a factor's column, which gets the prefix "by_" if one of ours has its name."""
    taken = factor in _IN_EVERY_STUDY or (simulated and factor in _IN_A_SIMULATION)
    return f"by_{factor}" if taken or factor.startswith("_") else factor
