"""Y is the mean cost per period of an (s, S) inventory with Poisson demand and backlogging.

The inventory starts at S. At the start of a period, a level below s is raised to S. Holding and
shortage costs are charged at the end of the period. The controls are the total demand and the last
period's demand. Nelson names this model without its parameters, so they are our own.
"""

import numpy as np
from scipy.special import gammaln

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model


class Inventory(Model):
    def __init__(
        self,
        reorder_point: int,
        order_up_to: int,
        demand: float,
        periods: int,
        setup_cost: float,
        unit_cost: float,
        holding_cost: float,
        shortage_cost: float,
        cost: float | None = None,
    ) -> None:
        self._reorder_point = checks.integer("reorder_point", reorder_point, -10_000)
        self._order_up_to = checks.integer(
            "order_up_to", order_up_to, self._reorder_point, self._reorder_point + 1000
        )
        self._demand = checks.number("demand", demand, above=0, below=1000)
        self._periods = checks.integer("periods", periods, 1, 1000)
        self._setup_cost = checks.non_negative("setup_cost", setup_cost)
        self._unit_cost = checks.non_negative("unit_cost", unit_cost)
        self._holding_cost = checks.non_negative("holding_cost", holding_cost)
        self._shortage_cost = checks.non_negative("shortage_cost", shortage_cost)
        self.truth, self.variance = self._compute_moments()
        q = min(self._periods, 2)  # With one period, the last demand is the total.
        self.means = self._demand * np.array([self._periods, 1.0])[:q]
        self.covariance = self._demand * np.array([[self._periods, 1.0], [1.0, 1.0]])[:q, :q]
        self.cost = cost
        self.draws_per_row = 5 * self._periods
        self.theory_facts = {"nonlinear": True}

    def _end_period(self, level: Array, *, is_last: bool) -> tuple[Array, Array]:
        """Return the costs of ending a period at this level, and the level after any order."""
        cost = np.maximum(self._holding_cost * level, -self._shortage_cost * level)
        needs_order = level < self._reorder_point
        if not is_last:
            order_cost = self._setup_cost + self._unit_cost * (self._order_up_to - level)
            cost += needs_order * order_cost
        return cost, np.where(needs_order, self._order_up_to, level)

    def _compute_moments(self) -> tuple[float, float]:
        """Recurse backwards on the level after ordering, for the remaining cost and its square."""
        rate = self._demand
        demands = np.arange(int(rate + 12 * rate**0.5 + 40))  # Larger ones are negligible.
        probabilities = np.exp(demands * np.log(rate) - rate - gammaln(demands + 1))
        levels = np.arange(self._reorder_point, self._order_up_to + 1)
        means, mean_squares = np.zeros(len(levels)), np.zeros(len(levels))
        for periods_left in range(self._periods):
            final_levels = levels[:, None] - demands
            cost, next_levels = self._end_period(final_levels, is_last=periods_left == 0)
            later = means[next_levels - self._reorder_point]
            later_square = mean_squares[next_levels - self._reorder_point]
            means = (cost + later) @ probabilities
            mean_squares = (cost**2 + 2 * cost * later + later_square) @ probabilities
        # The inventory starts at the highest level.
        mean = float(means[-1]) / self._periods
        return mean, float(mean_squares[-1]) / self._periods**2 - mean**2

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        level = np.full((n, size), float(self._order_up_to))
        total_cost = np.zeros((n, size))
        controls = np.zeros((2, n, size))
        total_demand, demand = controls  # These are views.
        for period in range(self._periods):
            demand[:] = rng.poisson(self._demand, (n, size))
            total_demand += demand
            cost, level = self._end_period(level - demand, is_last=period == self._periods - 1)
            total_cost += cost
        return total_cost / self._periods, controls[: self.q]
