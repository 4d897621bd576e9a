"""total(A) as a column of whole numbers beside the variables, so that estimators read it as they read those.

Paths integrate only the excess of A over its first value. An offset then costs no digit, and the total is exact on a
path where A never changes, which is where its law has an atom.
"""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from hopdrift._derive.algebra import Indicator, is_whole, substitute
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.model import Quantity, Tally

from ..lattice.chain import Chain
from ..lattice.functions import EXACT_IN_FLOAT, Floats, Integers, StateFunction
from ..times import Time
from .estimators import Estimator, SampleMean

_BITS = 52
_SLACK = 2**12  # in last places, for the rounding of the integrand and of the sum


def column_of(tally: Tally) -> Tally:
    """To a chain, a total's column is a count of no jump."""
    return Tally(f"{tally} in fixed point", frozenset()) if tally.is_total else tally


class PathTotal:
    """It is `first` * t + `scale` * the integral of `excess`."""

    def __init__(self, tally: Tally, chain: Chain) -> None:
        self.tally = tally
        try:
            self.integrand = tally.gathered.xreplace(chain.model.values)
            is_real = not np.isnan(StateFunction(self.integrand, chain.variables)(chain.start)[0])
        except (TypeError, ValueError):  # SymPy refuses to compare what is not real
            is_real = False
        if not is_real:
            raise InputError(f"what {tally} adds up has no real, finite value {chain.at(chain.start[0])}")
        self.first = substitute(self.integrand, {name: chain.at_start(name) for name in chain.variables})
        self.scale, self.excess = (self.integrand - self.first).as_content_primitive()
        flags = {node: sp.Dummy(integer=True) for node in self.excess.atoms(Indicator)}
        self._is_whole = chain.discrete and is_whole(self.excess.xreplace(flags), (*chain.variables, *flags.values()))

    def fixed(self, integrals: Floats, time: Time) -> tuple[Integers, sp.Expr, Integers]:
        """The column, what 1 in it is worth, and how far rounding may have moved each entry."""
        if math.isnan(largest := float(np.abs(integrals).max())):
            raise InputError(f"what {self.tally} adds up has no real, finite value on some path before t = {time.text}")
        if math.isinf(largest):
            raise NoAnswerError(f"{self.tally} is past the range of float64 at t = {time.text}. Rescale it")
        is_exact = not largest or (self._is_whole and largest < EXACT_IN_FLOAT)
        power = 0 if is_exact else math.frexp(largest)[1] - _BITS
        column = np.rint(np.ldexp(integrals, -power)).astype(np.int64)
        return column, self.scale * sp.Integer(2) ** power, (integrals != 0) * (0 if is_exact else _SLACK)


def estimate_with_totals(
    leaf: Quantity, chain: Chain, states: Integers, integrals: Sequence[tuple[PathTotal, Floats]], time: Time
) -> SampleMean:
    """`states` lacks the chain's last columns, which are those of the totals."""
    meanings, gains, slacks = {}, {}, []
    for total, integral in integrals:
        (column, unit, slack), name = total.fixed(integral, time), column_of(total.tally)
        varies = leaf.is_rate or total.excess != 0
        meanings[total.tally] = total.first * sp.Rational(time.value) + (unit * name if varies else 0)
        gains[name] = total.integrand / unit
        states = np.column_stack([states, column])
        slacks.append(slack)
    estimator = Estimator(leaf.at(meanings), chain, gains)
    found, rounding = estimator.estimate(states, time), 0.0
    for place, slack in enumerate(slacks, -len(slacks)):
        if slack.any():
            shift = np.zeros_like(states)
            shift[:, place] = slack
            estimator.require_no_ties(states - shift, states + shift)
            shift[::2] *= 2  # so that it moves a spread as well as a mean
            rounding += abs(estimator.estimate(states + shift, time).value - found.value)
    return found._replace(error=found.error + rounding, noise=found.noise + rounding)
