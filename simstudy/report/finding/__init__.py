"""The few sentences that open a report: validity, cause, merit and trouble, in that order.

The modules of this package put each part into words. `Finding` joins the parts, and chooses what
the report's first figure should show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from simstudy.report.finding import merit, trouble, validity
from simstudy.results import dimensions, measure_traits
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.results.ranking import Contest, choose_measures, estimators_differ, hold_contests
from simstudy.results.validity import Check, check_validity
from simstudy.tables.document import Section


class Focus(NamedTuple):
    """The measure that the finding is chiefly about, and up to two factors that it names."""

    measure: str
    factors: list[str]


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
    def paragraphs(self) -> dict[str, str]:
        """The text under each heading. A heading with nothing to say is left out."""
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
            "The best valid estimator in each cell": merit.tabulate_rankings(self.contests),
        }
        return [Section(title, [], [table]) for title, table in tables.items() if table.rows]

    @cached_property
    def focus(self) -> Focus | None:
        """The worst miss, or else the first measure on which some estimator wins."""
        if self._causes:
            worst = self._causes[0]
            # A number makes a better x axis than a category does.
            return Focus(worst.measure, sorted(worst.factors[:2], key=self._is_categorical))
        for contest in self.contests:
            if any(ranking.is_clear for ranking in contest.rankings):
                return Focus(contest.measure, [])
        return None

    def _is_categorical(self, key: str) -> bool:
        return dimensions.convert_to_numbers(key, dimensions.list_levels(key, self.cells)) is None

    def arrange(self, measures: Sequence[str]) -> list[str]:
        """Put the focus first, and leave out the measures on which the estimators are identical."""
        telling = [measure for measure in measures if estimators_differ(self.cells, measure)]
        first = [self.focus.measure] if self.focus else []
        return list(dict.fromkeys([*first, *(telling or measures)]))

    def as_section(self) -> Section:
        text = [f"{heading}: {paragraph}" for heading, paragraph in self.paragraphs.items()]
        return Section("Finding", [*text, self.small_print])
