"""Everything that a report says, gathered once for the terminal and for the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from simstudy.measures.definitions import LABELS
from simstudy.report import design, power, ranking, sections
from simstudy.report.contributor import Contributor
from simstudy.results import targets
from simstudy.results.cells import Cell, cells
from simstudy.results.results import Tables
from simstudy.tables import terminal
from simstudy.tables.document import Section, Table
from simstudy.text import counted

_MOST_CELLS_IN_FULL = 12
_MOST_REPLICATIONS = 50_000  # per cell and estimator, for paired comparisons


@dataclass(frozen=True)
class Contents:
    results: Tables
    contributors: Sequence[Contributor] = ()

    @cached_property
    def cells(self) -> list[Cell]:
        return cells(self.results, _MOST_REPLICATIONS)

    @property
    def large(self) -> bool:
        return len(self.cells) > _MOST_CELLS_IN_FULL

    @cached_property
    def of_tests(self) -> bool:
        return targets.of_tests(self.results, self.cells)

    @cached_property
    def state(self) -> list[Section]:
        return _present(sections.state(self.results), sections.precision(self.results))

    @cached_property
    def verdicts(self) -> list[Section]:
        return [x for own in self.contributors for x in own.sections(self.results, self.cells)]

    @cached_property
    def best(self) -> list[Section]:
        tested = self.of_tests or "power" in targets.leading(self.results, self.cells)
        on_tests = power.sections(self.cells, self.large) if tested else []
        return on_tests + ([] if self.of_tests else _present(ranking.best(self.cells, self.large)))

    @cached_property
    def design(self) -> list[Section]:
        return _present(design.section(self.results, self.cells))

    @cached_property
    def headline(self) -> Table:
        # Type I error comes before power.
        ordered = sorted(self.cells, key=lambda cell: self.of_tests and not cell.null_is_true)
        return sections.measures("results", ordered, targets.leading(self.results, self.cells))

    @cached_property
    def every_measure(self) -> Table:
        return sections.measures("all_measures", self.cells, list(LABELS))

    @cached_property
    def cost(self) -> list[Section]:
        return _present(sections.cost(self.results, self.cells))

    @cached_property
    def troubles(self) -> list[Section]:
        return _present(sections.notes(self.results), sections.skipped(self.results))

    def files(self) -> list[Table]:
        """The tables that get files of their own."""
        shown = [*self.state, *self.verdicts, *self.best, *self.design, *self.cost, *self.troubles]
        inner = [table for section in shown for table in (*section.tables, *section.more)]
        return [x for x in (self.headline, self.every_measure, *inner) if x.name and x.parts]

    def digest(self) -> str:
        """For a terminal: a small study in full, and a large one in a screen or two."""
        blocks = []
        if self.large:
            blocks.append(f"{counted(len(self.cells), 'cell')}; summary.csv has every value.")
        elif self.cells and not (self.of_tests and self.best):
            blocks.append(terminal.as_text(self.headline))
        judged = any(section.tables or section.more for section in self.verdicts)
        findings = [*([] if judged else self.best), *self.verdicts]
        if self.large and any(section.leads for section in findings):
            findings = [x if x.leads else Section(x.title, x.text) for x in findings]
        elif self.large and judged:
            findings = [*self.best, *findings]
        if self.of_tests and self.best and not self.large and len(self.results.origin.measures) > 1:
            findings.append(Section("Every chosen measure", [], [self.headline]))
        return "\n\n".join([*blocks, *map(terminal.section, [*findings, *self.state])])


def _present(*found: Section | None) -> list[Section]:
    return [section for section in found if section]
