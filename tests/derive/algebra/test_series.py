import pytest
import sympy as sp

from hopdrift._derive.algebra import Region, is_zero, symbol, taylor
from hopdrift._derive.errors import NoAnswerError

x, a, b = map(symbol, "xab")


@pytest.mark.parametrize(
    "expression",
    [
        x / (sp.exp(x) - 1),
        x / (sp.exp(b * x) - 1),
        sp.log(1 + a * x) / x,
        (1 - sp.cos(x)) / x**2,
        (1 + x) ** (1 / x),
        sp.sqrt(a + x),
        1 / (b + x),
        1 / sp.tanh(x) - 1 / x,
        sp.erf(a * x) / x,
    ],
)
def test_taylor_series_agree_with_sympy(expression):
    assert is_zero(taylor(expression, x, 3, Region((a,))) - expression.series(x, 0, 4).removeO(), Region((a,)))


@pytest.mark.parametrize(
    "expression",
    [abs(x), sp.sqrt(x * x + x**4), 1 / x, sp.log(x), sp.sqrt(x), sp.exp(-1 / x), sp.Max(x, 0), b / (b + x), x**x],
)
def test_what_has_no_taylor_series_is_refused(expression):
    with pytest.raises(NoAnswerError):
        taylor(expression, x, 0, Region())
