"""The interface between a paper and the rest of simstudy."""

from simstudy.design.expand import Requester
from simstudy.report.contributor import Contributor
from simstudy.results.tabulate import Judge


class Paper(Requester, Judge, Contributor):
    """A plug-in that takes part in three stages of every run, by overriding what it needs.

    1. Before the run, `mark` picks out the series that the paper printed, and `pairings` asks for
       further paired comparisons between estimators.
    2. After the run, `tables` turns the measures into the CSV files that `table_names` lists.
    3. For the report, `build_sections` and `plan_figures` present those tables.
    """
