"""Which estimator Nelson advises for one data set. The limits of his "near 30" are ours."""

SMALL = 20
LARGE = 60
MOST_CONTROLS = 5


def advise(n: int) -> tuple[str, str]:
    """The estimator and the reason."""
    if n > LARGE:
        return "batch", (
            f"above n = {LARGE}, {LARGE} batches cost little variance, and their means are nearer "
            "to normal, which the interval needs"
        )
    if n == LARGE:
        return "linear", f"at n = {LARGE} its bias is small and its interval acceptable"
    if n >= SMALL:
        return "splitting", "near n = 30 it removes the bias of linear at little cost in variance"
    return "linear", (
        "near n = 10 it is the best point estimate; take splitting instead if you fear bias"
    )
