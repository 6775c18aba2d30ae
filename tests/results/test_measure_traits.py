"""Tables and figures ask about measures by name, and must cope with any name."""

from dataclasses import replace

from support import run

from simstudy.measures.definitions import Value
from simstudy.results import measure_traits
from simstudy.results.cells import list_cells


def test_a_measure_that_is_not_built_in_is_listed_last_and_never_ranked():
    (cell,) = list_cells(run(models="mm1", estimators="crude", n=10, m=10))
    cell = replace(cell, values={("crude", "fdr"): Value(0.04, 0.01, 10), **cell.values})
    assert measure_traits.list_known_measures([cell])[-1] == "fdr"
    assert measure_traits.compute_loss(cell, "crude", "fdr") is None
    assert measure_traits.find_reference_lines("fdr", [cell]) == []
    assert not measure_traits.is_positive("fdr")
    assert not measure_traits.is_proportion("fdr")
