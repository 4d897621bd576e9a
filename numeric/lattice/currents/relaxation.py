"""The stationary process at two times: correlations by uniformisation, and spectra from the resolvent."""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat

from hopdrift._derive.algebra import Ball, enclose
from hopdrift._derive.errors import InputError, NoAnswerError
from hopdrift._derive.model import Field, Model

from ...watch import Progress
from ..chain import STEP_OVERHEAD
from ..functions import SLACK, UNIT_ROUNDOFF
from .network import Balls, JumpNetwork, filled, summed
from .resolvent import resolved
from .settled import ClosedClass, Ending, agreement
from .windows import Reckoning, Windows

_FEW_STATES = 60  # their matrix is raised to any power in balls
_MOST_WORK, _NEGLIGIBLE = 1e10, 1e-25
_Work = Callable[[ClosedClass, Balls, Balls], Ball]


def _by_class(windows: Windows, network: JumpNetwork, work: _Work) -> tuple[Balls, Balls, Balls, Balls]:
    """For each closed class: its share, the means of the two fields, and what `work` makes of them once centred."""
    ending, fields = Ending(windows, network), [network.on_states(field.factor) for field in windows.fields]
    ending.require_aperiodic()

    def figures(own: ClosedClass) -> tuple[Ball, Ball, Ball]:
        a, b = (field.balls(own.part.members) for field in fields)
        first, second = (values[0] + own.mean(values - values[0]) for values in (a, b))  # exact for a constant
        return first, second, work(own, a - first, b - second) if own.part.size > 1 else arb(0)

    firsts, seconds, values = np.array(ending.each(figures), object).T
    return np.array(ending.shares()), firsts, seconds, values


def correlation(model: Model, a: sp.Expr, b: sp.Expr, lag: sp.Expr) -> Reckoning:
    if model.clock == "discrete" and not lag.is_Integer:
        raise InputError(f"the discrete clock counts whole ticks, and the lag {lag} is not a whole number")
    windows = Windows(model, [Field(b), Field(a)] if lag < 0 else [Field(a), Field(b)])

    def compute(network: JumpNetwork) -> Reckoning:
        shares, firsts, seconds, values = _by_class(windows, network, partial(_lagged, lag=abs(lag)))
        between = (firsts - shares @ firsts) * (seconds - shares @ seconds) if len(shares) > 1 else 0
        return Reckoning(shares @ (values + between), network.is_complete)

    return windows.limit(compute, settles=True)


def _lagged(own: ClosedClass, a: Balls, b: Balls, lag: sp.Expr) -> Ball:
    network, part = own.network, own.part
    rates, outflow = network.rates[part.moves], network.outflow[part.members]
    if lag == 0:
        return own.mean(a * b)
    if part.size > _FEW_STATES:
        return _ticked(own, a, b, lag)
    entries = summed(part.size**2, part.sources * part.size + part.targets, rates)
    entries[:: part.size + 1] -= outflow
    matrix = arb_mat(part.size, part.size, entries.tolist())
    later = matrix ** int(lag) if network.chain.discrete else (matrix * enclose(lag)).exp()
    return own.mean(a * np.array((later * arb_mat(part.size, 1, b.tolist())).entries()))


def _ticked(own: ClosedClass, a: Balls, b: Balls, lag: sp.Expr) -> Ball:
    """The two signs of b tick apart, so that nothing is subtracted and each keeps its relative accuracy."""
    network, part, discrete = own.network, own.part, own.network.chain.discrete
    rates, outflow = (floats[places] for floats, places in zip(network.floats, (part.moves, part.members), strict=True))
    clock = 1.0 if discrete else 1.125 * outflow.max()
    staying = 0.0 if discrete else (1 - network.outflow[part.members] / clock).astype(float)
    matrix = part.matrix(rates / clock, staying)
    per_tick = SLACK * UNIT_ROUNDOFF * (np.bincount(part.sources).max() + 6)
    values, ticks, progress = b.astype(float), enclose(lag) * clock, Progress("The correlation")
    doubt = max(float(value.rad()) for value in b) + 1e-290
    signs, total = np.column_stack([np.maximum(values, 0), np.maximum(-values, 0)]), np.zeros((part.size, 2))
    weight, left = (-ticks).exp(), arb(1)
    for n in range(int(_MOST_WORK / (STEP_OVERHEAD + 2 * matrix.nnz))):
        weight = arb(int(lag == n)) if discrete else weight * ticks / n if n else weight
        total, left = total + float(weight) * signs, left - weight
        if n % 16 == 0 or left < _NEGLIGIBLE:
            progress(n / float(ticks + n))
            # A tick averages, so no later value is larger than the largest of these.
            noise, largest = (n + 2) * per_tick * signs.sum(axis=1).max(), np.abs(signs[:, 0] - signs[:, 1]).max()
            if left < _NEGLIGIBLE or largest < noise:
                break
        signs = matrix @ signs
    else:
        raise NoAnswerError("the lag spans too many jumps of so large a chain. Ask for a shorter one")
    errors = (n + 2) * per_tick * total.sum(axis=1) + SLACK * (float(left.abs_upper()) * (largest + noise) + doubt)
    return own.mean(a * np.array([arb(up, error) - down for (up, down), error in zip(total, errors, strict=True)]))


def spectrum(model: Model, a: sp.Expr, frequency: sp.Expr) -> Reckoning:
    windows = Windows(model, [Field(a)] * 2)

    def compute(network: JumpNetwork) -> Reckoning:
        shares, means, _, values = _by_class(windows, network, lambda own, a, _: _power(own, a, enclose(frequency)))
        if (agree := agreement(means)) is False:
            raise NoAnswerError("its mean differs between the closed classes, so the correlation never dies away")
        return Reckoning(shares @ values, network.is_complete and bool(agree))

    return windows.limit(compute, settles=True)


def _power(own: ClosedClass, a: Balls, frequency: Ball) -> Ball:
    """Solves (rate - Q) x = a away from home. The mean of x is 0, which fixes its value there, at rate 0 too."""
    network, away = own.network, own.part.members != own.home
    shift = acb(0, frequency).exp() if network.chain.discrete else acb(0, frequency)
    rate, law = shift - network.chain.discrete, own.law[away]
    x, waits = resolved(network, network.part(own.part.members[away]), shift, a[away], filled(len(law), 1))
    at_home = -(law @ x) / (1 - rate * (law @ waits))
    one_sided = (law * a[away]) @ (x - waits * (rate * at_home))
    return 2 * (shift * one_sided).real - own.mean(a * a) if network.chain.discrete else 2 * one_sided.real
