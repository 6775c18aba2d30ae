"""What opens a report: a table of verdicts, a conclusion, its cause, and then the detail.

The detail has four parts: validity, cause, merit and trouble. The modules of this package put each
into words. `Finding` joins them, and chooses what the report's first figure should show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from simstudy.report.finding import merit, trouble, validity, verdict
from simstudy.results import dimensions, measure_traits
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.results.ranking import Contest, choose_measures, estimators_differ, hold_contests
from simstudy.results.validity import Check, check_validity
from simstudy.tables.document import Section, Table


class Focus(NamedTuple):
    """The measure that the finding is chiefly about, and up to two factors that it names."""

    measure: str
    factors: list[str]
    cell: Cell
    """The cell of the worst miss, or of a typical win."""
    cells: Sequence[Cell]
    """The cells in which the measure was judged."""


@dataclass(frozen=True)
class Finding:
    """What a study shows."""

    results: ResultFrames
    cells: Sequence[Cell]

    @cached_property
    def _has_tests(self) -> bool:
        return measure_traits.has_tests(self.results, self.cells)

    @cached_property
    def checks(self) -> list[Check]:
        return check_validity(self.cells, self._has_tests)

    @cached_property
    def _causes(self) -> list[validity.Cause]:
        return validity.find_causes(self.checks)

    @cached_property
    def contests(self) -> list[Contest]:
        measures = choose_measures(self.results, self.cells, self._has_tests)
        return hold_contests(self.cells, measures, self.checks)

    @cached_property
    def table(self) -> Table:
        """The verdict on each estimator."""
        return verdict.tabulate_verdicts(self.cells, self.checks, self.contests)

    @cached_property
    def conclusion(self) -> str:
        return verdict.write_conclusion(self.cells, self.checks, self.contests)

    @cached_property
    def cause(self) -> str:
        """Where the worst serious misses occur. It is blank if there are none."""
        return verdict.state_causes(self._causes, self.cells)

    @cached_property
    def paragraphs(self) -> dict[str, str]:
        """The detail, by its headings. A heading with nothing to say is left out."""
        cells = self.cells
        measures = [
            *measure_traits.list_leading_measures(self.results, cells),
            *(each.measure for each in self.contests),
        ]
        sentences = {
            "Validity": validity.describe_validity(self.checks, cells),
            "Cause": [text for each in self._causes for text in validity.describe_cause(each)],
            "Merit": merit.describe_merit(self.contests, self.checks, cells),
            "Trouble": [
                *trouble.describe_failures(self.results, cells),
                *trouble.describe_missing_outputs(cells),
                *trouble.describe_constant_errors(cells),
                *trouble.describe_heavy_tails(cells, list(dict.fromkeys(measures))),
            ],
        }
        return {heading: " ".join(texts) for heading, texts in sentences.items() if texts}

    @property
    def small_print(self) -> str:
        rule = [validity.state_rule(self.checks)] if self.checks else []
        return " ".join([*rule, "MCSEs are in parentheses."])

    @cached_property
    def evidence(self) -> list[Section]:
        """The tables behind the sentences."""
        tables = {
            "Every miss": validity.tabulate_misses(self.checks),
            "The best estimator in each cell": merit.tabulate_rankings(self.contests),
        }
        return [Section(title, [], [table]) for title, table in tables.items() if table.rows]

    @cached_property
    def focus(self) -> Focus | None:
        """The worst miss, or else the first measure on which some estimator wins."""
        if self._causes:
            worst = self._causes[0]
            # A number makes a better x axis than a category does.
            factors = sorted(worst.factors[:2], key=self._is_categorical)
            return Focus(worst.measure, factors, worst.misses[0].cell, worst.cells)
        for contest in self.contests:
            for won in merit.group_wins(contest.outcomes).values():
                cells = [ranking.cell for ranking in contest.rankings]
                return Focus(contest.measure, [], won[len(won) // 2].cell, cells)
        return None

    def _is_categorical(self, key: str) -> bool:
        return dimensions.convert_to_numbers(key, dimensions.list_levels(key, self.cells)) is None

    def arrange(self, measures: Sequence[str]) -> list[str]:
        """Put the focus first, and leave out the measures on which the estimators are identical."""
        telling = [measure for measure in measures if estimators_differ(self.cells, measure)]
        first = [self.focus.measure] if self.focus else []
        return list(dict.fromkeys([*first, *(telling or measures)]))

    def list_details(self) -> list[str]:
        text = [f"{heading}: {paragraph}" for heading, paragraph in self.paragraphs.items()]
        return [*text, self.small_print]

    def list_headlines(self) -> list[str]:
        """Return the sentences that follow the table where nothing can be folded away."""
        texts = {"Conclusion": self.conclusion, "Cause": self.cause}
        texts["Trouble"] = self.paragraphs.get("Trouble", "")
        return [f"{heading}: {text}" for heading, text in texts.items() if text]
