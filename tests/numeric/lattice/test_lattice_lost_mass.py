"""With a window so narrow that lost mass is the main error, the bounds must still hold."""

import math
from fractions import Fraction

import pytest

from hopdrift._derive.model import parse_quantities
from hopdrift._numeric.lattice.chain import Budget, Chain, Envelopes
from hopdrift._numeric.lattice.integrator import Observable, evolve


@pytest.mark.parametrize("loss", [1e-2, 1e-5])
@pytest.mark.parametrize(
    ("jumps", "keys", "t", "truths"),
    [
        ([(1, 1), (-1, 1)], {}, 900, {"var(n)": 1800, "moment(n, 4)": 1800 + 3 * 1800**2}),
        ([(1, "1/2")], {"clock": "discrete"}, 900, {"var(n)": 225, "velocity(n^2)": 450.5}),
        ([(1, "n")], {"start": 1}, 3, {"mean(n)": math.exp(3), "prob(n > 100)": (1 - math.exp(-3)) ** 100}),
        ([(1, 40), (-1, "n")], {}, 2, {"std(n)": math.sqrt(40 - 40 * math.exp(-2))}),
    ],
)
def test_bounds_cover_the_lost_paths(line, jumps, keys, t, truths, loss):
    model = line(*jumps, **keys)
    chain = Chain(model)
    (snapshot,) = evolve(chain, [Fraction(t)], loss, Budget())
    assert snapshot.lost <= 1.1 * loss
    for quantity in parse_quantities(list(truths), model):
        figure = Observable(quantity, chain, Envelopes(chain, Fraction(t))).measure(snapshot)
        assert figure.proved
        assert figure.rounding < abs(figure.value - truths[quantity.text]) <= figure.error
