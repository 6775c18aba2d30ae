"""Exact moments of the reward that a continuous-time Markov chain collects before it stops."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

State = TypeVar("State", bound=Hashable)


def total_reward(
    states: Iterable[State],
    moves: Callable[[State], list[tuple[float, State]]],
    reward_rate: Callable[[State], float],
) -> tuple[float, float]:
    """Mean and variance from the last of `states`, each of which moves only to earlier ones.

    `moves` gives the (rate, next state) pairs; a state with none stops the chain.
    """
    moments: dict[State, tuple[float, float]] = {}
    first = second = 0.0
    for state in states:
        exits = moves(state)
        first = second = 0.0
        if total := sum(rate for rate, _ in exits):
            here = reward_rate(state) / total  # the mean of an exponential amount
            later, later_square = (
                sum(rate * moments[to][order] for rate, to in exits) / total for order in (0, 1)
            )
            first, second = here + later, 2 * here**2 + 2 * here * later + later_square
        moments[state] = (first, second)
    return first, second - first**2
