"""All that is particular to a source: its printed values, its claims, its figures and tables.

Each is a plug-in. It asks the engine for general things, and turns results into sections of a
report. Another paper is a `Paper` in the list below, and touches nothing outside this package.
"""

from simstudy.papers.base import Paper
from simstudy.papers.koehler.paper import Koehler
from simstudy.papers.nelson.paper import Nelson
from simstudy.papers.ratio import RatioOfMeans
from simstudy.papers.remedies.paper import Remedies

PAPERS: tuple[Paper, ...] = (Nelson(), Koehler(), RatioOfMeans(), Remedies())
