"""Everything that a report says, gathered once for the terminal and for the files."""

from dataclasses import dataclass
from functools import cached_property

from simstudy.measures.names import MEANINGS
from simstudy.papers import verdicts
from simstudy.report import ranking
from simstudy.report import sections as tables
from simstudy.results.cells import Cell, cells
from simstudy.results.results import Results
from simstudy.tables.document import Section, Table

_MOST_CELLS_IN_FULL = 12
_MOST_REPLICATIONS = 50_000  # per cell and estimator, for plots and paired comparisons


@dataclass(frozen=True)
class Contents:
    results: Results

    @cached_property
    def cells(self) -> list[Cell]:
        return cells(self.results, _MOST_REPLICATIONS)

    @property
    def large(self) -> bool:
        return len(self.cells) > _MOST_CELLS_IN_FULL

    @cached_property
    def state(self) -> list[Section]:
        return _present(tables.state(self.results), tables.precision(self.results))

    @cached_property
    def verdicts(self) -> list[Section]:
        results = self.results
        return _present(
            verdicts.claims(results),
            verdicts.nelson(results, self.cells),
            verdicts.koehler(results, self.cells),
            verdicts.ratio(self.cells),
        )

    @cached_property
    def best(self) -> list[Section]:
        return _present(ranking.best(self.cells, self.large))

    @cached_property
    def headline(self) -> Table:
        return tables.measures("results", self.cells, tables.headline_measures(self.results))

    @cached_property
    def every_measure(self) -> Table:
        return tables.measures("all_measures", self.cells, list(MEANINGS))

    @cached_property
    def cost(self) -> list[Section]:
        return _present(tables.cost(self.results))

    @cached_property
    def troubles(self) -> list[Section]:
        return _present(tables.notes(self.results), tables.skipped(self.results))

    def files(self) -> list[Table]:
        """The tables that get files of their own."""
        sections = [*self.state, *self.verdicts, *self.best, *self.cost, *self.troubles]
        inner = [table for section in sections for table in (*section.tables, *section.more)]
        return [x for x in (self.headline, self.every_measure, *inner) if x.name and x.parts]


def _present(*sections: Section | None) -> list[Section]:
    return [section for section in sections if section]
