"""What a paper is to the rest of simstudy."""

from simstudy.design.requests import Requester
from simstudy.report.contributor import Contributor
from simstudy.results.tabulate import Judge


class Paper(Requester, Judge, Contributor):
    """It asks things of a run, makes tables of its measures, and adds to its report."""
