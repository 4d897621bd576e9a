from decimal import Context, Decimal
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hopdrift._numeric.table import Row
from hopdrift._reports.results.digits import backed, for_people, significant, with_error
from hopdrift._reports.results.tables import csv_text


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(1, 40))
def test_rounding_matches_decimal_and_the_error_covers_it(value, digits):
    text, error = with_error(value, 0.0, digits)
    distance = abs(Fraction(text) - Fraction(value))
    assert distance == abs(Fraction(Context(prec=digits).plus(Decimal(value))) - Fraction(value))
    assert distance <= Fraction(error)


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [(9.996, 3, "10.0"), (1000.0, 4, "1000"), (1000.0, 2, "1.0e3"), (-0.00125, 4, "-0.001250"), (1e-7, 1, "1e-7")],
)
def test_layout(value, digits, text):
    assert significant(value, digits) == text


def test_an_exponent_too_large_for_any_float():
    # 1e20 log10(e) = 43429448190325182765.11289, and 10**-0.11289 = 0.771.
    assert significant(mpmath.exp(mpmath.mpf(-(10**15)) * 10**5), 3) == "7.71e-43429448190325182766"


def test_only_digits_that_the_error_backs_are_shown():
    assert backed(1.23456789, 3e-6)[0] == "1.2346"
    assert backed(1e-20, 3e-15)[0] == "0"


@pytest.mark.parametrize(
    ("value", "error", "digits", "text"),
    [
        (36.675019154428014, 3.8e-10, 20, "36.67501915"),
        (36.675019154428014, 3.8e-10, 6, "36.6750"),
        (-2.2e-16, 4.9e-11, 20, "0"),
        (0.5, 1e-25, 20, "0.50000000000000000000"),
    ],
)
def test_asking_for_more_digits_shows_none_that_the_error_does_not_back(value, error, digits, text):
    shown, bound = for_people(Row(1, "mean(n)", mpmath.mpf(value), mpmath.mpf(error), "estimate", "1"), digits)
    assert shown == text
    assert abs(Fraction(shown) - Fraction(value)) + Fraction(error) <= Fraction(bound)


def test_text_cannot_become_a_formula_in_csv():
    assert csv_text(["=A1", "-3", "-x"], []) == "'=A1,-3,'-x\n"
