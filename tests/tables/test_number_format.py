"""Numbers are shown to the digits that their Monte Carlo error supports."""

import math

import pytest

from simstudy.tables.number_format import format_with_mcse


@pytest.mark.parametrize(
    ("value", "mcse", "expected"),
    [
        (0.123456, 0.0042, "0.123 (0.004)"),
        (0.123456, 0.00096, "0.123 (0.001)"),
        (-0.00001, 0.002, "0.000 (0.002)"),
        (123456.0, 321.0, "123500 (300)"),
        (1.23456e-12, 4e-15, "1.235e-12 (4e-15)"),
        (1.0, 0.0, "1 (0)"),
        (math.nan, math.nan, "n/a"),
    ],
)
def test_a_value_is_rounded_to_the_first_digit_of_its_mcse(value, mcse, expected):
    assert str(format_with_mcse(value, mcse)) == expected


def test_a_heavy_tailed_value_has_one_digit_and_no_mcse():
    assert str(format_with_mcse(45.678, 3.0, heavy_tail=True)) == "~50*"
