"""One step of the master equation with polynomial rates, by its power series, with a bound from the defect.

With p = exp(-clock s) u for s in [0, 1], u' = (clock + Q(s)) u has a series in which little cancels. The true
evolution never increases a sum of absolute values, so the error of p is at most the integral of its defect.
"""

import math
from typing import Any

import numpy as np

from ..functions import SLACK, UNIT_ROUNDOFF, Floats

_TAIL = 1e-24
_MOST_TERMS = 400


def series_step(mass: Floats, rates: Floats, errors: Floats, flows: Any, clock: float) -> tuple[Floats, float, int]:
    """The mass at s = 1, a bound on the sum of its errors, and the number of terms.

    `rates[d, j, i]` multiplies s**d in the rate of jump j at state i, and that polynomial is right to `errors[j, i]`.
    `flows` turns the flux of each jump at each state into the change of the mass.
    """
    orders, _, size = rates.shape
    terms = np.zeros((orders + int(3 * clock) + 64, size))
    terms[0], count, small = mass, 1, 0
    weight = math.exp(-clock)
    while small < orders and count < _MOST_TERMS:
        if count == len(terms):
            terms = np.concatenate([terms, np.zeros_like(terms)])
        recent = terms[max(count - orders, 0) : count][::-1]
        flux = np.einsum("dji,di->ji", rates[: len(recent)], recent)
        terms[count] = (clock * recent[0] + flows @ flux.ravel()) / count
        small = small + 1 if count > clock and weight * np.abs(terms[count]).sum() < _TAIL else 0
        count += 1
    terms, last = terms[:count], count - 1
    sizes = np.abs(terms)
    norms, weights = sizes.sum(axis=1), _weights(clock, count + orders)
    fluxes = np.abs(rates).sum(axis=1) @ sizes.T  # of each order of the rates, with each term
    powers = np.add.outer(np.arange(orders), np.arange(count))
    roundings = (orders + int(np.diff(flows.indptr).max(initial=0)) + 8) * UNIT_ROUNDOFF
    # A flux counts twice: where it leaves and where it arrives. Past the last term nothing balances it.
    error = 2 * (fluxes * weights[powers] * np.where(powers < last, roundings, 1 + roundings)).sum()
    error += clock * (3 * UNIT_ROUNDOFF * (norms @ weights[:count]) + norms[last] * weights[last])
    error += 2 * (sizes @ errors.sum(axis=0)) @ weights[:count]
    error += (count + 4) * UNIT_ROUNDOFF * weight * norms.sum() + 1e-290
    return np.maximum(weight * terms.sum(axis=0), 0.0), SLACK * float(error), count


def _weights(clock: float, count: int) -> Floats:
    """Upper bounds on the integrals of s**k exp(-clock s) from 0 to 1, by parts from a high power down."""
    top, end = count + 2 * int(clock) + 2, math.exp(-clock)
    weights = [end / (top + 1 - clock)]
    for k in range(top, 0, -1):
        weights.append((clock * weights[-1] + end) / k)
    return np.array(weights[::-1][:count])
