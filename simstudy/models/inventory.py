"""An (s, S) inventory with Poisson demand and backlog; Y is the mean cost of a period.

It starts at S. A level below s is raised to S at the start of a period; holding and shortage
are charged at its end. Controls: the total demand; the last period's demand. Nelson names this
model without its parameters, so they are ours.
"""

import numpy as np
from scipy.special import gammaln

from simstudy import checks
from simstudy.arrays import Array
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
        self._low = checks.integer("reorder_point", reorder_point, -10_000)
        self._top = checks.integer("order_up_to", order_up_to, self._low, self._low + 1000)
        self._demand = checks.number("demand", demand, above=0, below=1000)
        self._periods = t = checks.integer("periods", periods, 1, 1000)
        self._setup = checks.non_negative("setup_cost", setup_cost)
        self._unit = checks.non_negative("unit_cost", unit_cost)
        self._holding = checks.non_negative("holding_cost", holding_cost)
        self._shortage = checks.non_negative("shortage_cost", shortage_cost)
        self.truth, self.variance = self._moments()
        q = min(t, 2)  # in one period the last demand is the total
        self.means = self._demand * np.array([t, 1.0])[:q]
        self.covariance = self._demand * np.array([[t, 1.0], [1.0, 1.0]])[:q, :q]
        self.cost = cost
        self.draws_per_row = 5 * t
        self.theory_facts = {"nonlinear": True}

    def _close(self, level: Array, last: bool) -> tuple[Array, Array]:
        """From a period's final level: the cost until the next demand, and the level then."""
        cost = np.maximum(self._holding * level, -self._shortage * level)
        short = level < self._low
        if not last:
            cost += short * (self._setup + self._unit * (self._top - level))
        return cost, np.where(short, self._top, level)

    def _moments(self) -> tuple[float, float]:
        """Backward recursion on the level after ordering, for the cost to come and its square."""
        demands = np.arange(int(self._demand + 12 * self._demand**0.5 + 40))
        chance = np.exp(demands * np.log(self._demand) - self._demand - gammaln(demands + 1))
        levels = np.arange(self._low, self._top + 1)
        first = second = np.zeros(len(levels))
        for left in range(self._periods):
            cost, level = self._close(levels[:, None] - demands, last=left == 0)
            later, later_square = first[level - self._low], second[level - self._low]
            first = (cost + later) @ chance
            second = (cost**2 + 2 * cost * later + later_square) @ chance
        mean = float(first[-1]) / self._periods
        return mean, float(second[-1]) / self._periods**2 - mean**2

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        level = np.full((n, size), float(self._top))
        total, controls = np.zeros((n, size)), np.zeros((2, n, size))
        for period in range(self._periods):
            controls[1] = rng.poisson(self._demand, (n, size))
            controls[0] += controls[1]
            cost, level = self._close(level - controls[1], last=period == self._periods - 1)
            total += cost
        return total / self._periods, controls[: self.q]
