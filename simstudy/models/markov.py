"""Compute the exact moments of the reward that a continuous-time Markov chain collects.

The chain stays in each state for an exponential time, during which it earns at that state's rate.
It never returns to a state, so the moments follow by recursion backwards from where it stops.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

State = TypeVar("State", bound=Hashable)
Transition = tuple[float, State]
"""The rate of a transition, and the state to which it leads."""


def compute_reward_moments(
    states: Iterable[State],
    list_transitions: Callable[[State], Sequence[Transition[State]]],
    reward_rate: Callable[[State], float],
) -> tuple[float, float]:
    """Return the mean and the variance of the total reward, starting from the last of `states`.

    Every transition must lead to a state that is listed earlier. A state with none stops the chain.
    """
    means: dict[State, float] = {}
    mean_squares: dict[State, float] = {}
    for state in states:
        transitions = list_transitions(state)
        if not transitions:
            means[state] = mean_squares[state] = 0.0
            continue
        total_rate = sum(rate for rate, _ in transitions)
        here = reward_rate(state) / total_rate  # This is the mean of an exponential reward.
        later = sum(rate * means[target] for rate, target in transitions) / total_rate
        later_square = sum(rate * mean_squares[target] for rate, target in transitions) / total_rate
        means[state] = here + later
        mean_squares[state] = 2 * here**2 + 2 * here * later + later_square
    start = next(reversed(means))
    return means[start], mean_squares[start] - means[start] ** 2
