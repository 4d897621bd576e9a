"""Linear noise of a large network in float64, with work that grows in step with it. Nothing here is proved.

No covariance matrix is formed. cov(a.X, b.X) at T is the integral of the sum over the jumps of rate (u.step) (v.step),
where u and v run back from a and b by the transposed Jacobian.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import sympy as sp
from flint import arb

from ...algebra import Ball, symbol, to_text
from ...errors import NoAnswerError
from ...model import Means, Model, Quantity
from .network import by_order, margin_of, require_smooth

_TOLERANCES = (1e-8, 1e-10)
_MOST_DOUBLINGS, _MOST_CALLS = 60, 100_000


def _compiled(expressions: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> Callable[[Any], Any]:
    """The generated code holds generated names only."""
    import numpy as np

    names = {name: sp.Symbol(f"x{place}") for place, name in enumerate(state)}
    function = sp.lambdify(
        [list(names.values())], [part.xreplace(names) for part in expressions], "scipy", docstring_limit=0
    )
    return lambda at: np.array(function(np.asarray(at, float)), float)


def _leading(model: Model, jump: Any) -> sp.Expr:
    if not model.size:
        return jump.rate
    grown = {name: 2 * name for name in jump.rate.free_symbols & {symbol(model.size), *model.state}}
    return jump.rate if jump.rate.xreplace(grown) == 2 * jump.rate else by_order(model, jump, jump.rate)[0]


class LargeNetwork:
    def __init__(self, model: Model) -> None:
        import numpy as np
        from scipy import sparse

        model.require_steady("linear noise")
        self._model, state, values = model, model.state, model.values
        self._places = places = {name: place for place, name in enumerate(state)}
        require_smooth(model, {jump: jump.rate for jump in model.jumps})
        rates = [_leading(model, jump).xreplace(values) for jump in model.jumps]
        self._steps = sparse.csr_array(np.array([jump.step for jump in model.jumps], float))
        self._rates = _compiled(rates, state)
        slopes = [(j, places[name], rate.diff(name)) for j, rate in enumerate(rates) for name in rate.free_symbols]
        self._cells = np.array([cell[:2] for cell in slopes], int).reshape(-1, 2).T
        self._slopes = _compiled([cell[2] for cell in slopes], state)
        margins = [wall.height(state) - wall.level for wall in model.walls]
        margins += [margin_of(guard, jump, model) for jump in model.jumps for guard in jump.guards]
        self._margins = [margin.xreplace(values) for margin in dict.fromkeys(margins)]
        self._room = _compiled(self._margins, state)
        self._path = cache(self._followed)

    def _jacobian(self, state: Any) -> Any:
        from scipy import sparse

        return self._steps.T @ sparse.csr_array((self._slopes(state), tuple(self._cells)), self._steps.shape)

    def _integrated(self, change: Any, jacobian: Any, first: Any, end: float, tolerance: float) -> Any:
        import numpy as np
        from scipy.integrate import solve_ivp

        calls = iter(range(_MOST_CALLS))

        def counted(t: float, at: Any) -> Any:
            if next(calls, None) is None or not np.all(np.abs(found := change(t, at)) < 1e150):
                raise NoAnswerError("the rate equations could not be followed that far: they may oscillate or blow up")
            return found

        dense = lambda t, at: jacobian(t, at).toarray()  # noqa: E731  # it is asked for only where the flow is stiff
        with np.errstate(all="ignore"):
            run = solve_ivp(
                counted, (0, end), first, "LSODA", dense_output=True, jac=dense, rtol=tolerance, atol=tolerance * 1e-4
            )
        if not run.success:
            raise NoAnswerError("the rate equations could not be followed: their solution may blow up")
        return run

    def _followed(self, t: float, tolerance: float) -> Any:
        def drift(_: float, at: Any) -> Any:
            return self._steps.T @ self._rates(at)

        run = self._integrated(drift, lambda _, at: self._jacobian(at), self._model.start_state, t, tolerance)
        for state in run.y.T:
            if self._margins and (room := self._room(state)).min() < -1e-6:
                wall = to_text(self._margins[room.argmin()])
                raise NoAnswerError(f"the rate equations meet the wall {wall} = 0, which linear noise cannot feel")
            if (rates := self._rates(state)).min() < -1e-6 * abs(rates).max():
                raise NoAnswerError(
                    f"the rate equations lead to where {self._model.jumps[rates.argmin()]} has a negative rate"
                )
        return run.sol

    def _weights(self, observable: sp.Expr) -> tuple[Any, float]:
        import numpy as np

        weights, constant = np.zeros(len(self._places)), 0.0
        for term in sp.Add.make_args(sp.expand(observable)):
            factor, name = term.as_independent(*term.free_symbols, as_Add=False)
            if term.is_number:
                constant += float(term)
            elif name in self._places:
                weights[self._places[name]] += float(factor)
            else:
                raise NoAnswerError(
                    f"in a large network, linear noise takes linear observables, and {to_text(observable)} is none"
                )
        return weights, constant

    def _covariance(self, a: sp.Expr, b: sp.Expr, t: float, tolerance: float) -> float:
        import numpy as np
        from scipy import sparse

        path, ends = self._path(t, tolerance), [self._weights(one)[0] for one in dict.fromkeys((a, b))]

        def change(back: float, at: Any) -> Any:
            state, rows = path(t - back), at[:-1].reshape(len(ends), -1)
            gains = self._steps @ rows.T
            return np.append((self._jacobian(state).T @ rows.T).T, self._rates(state) @ (gains[:, 0] * gains[:, -1]))

        def jacobian(back: float, _: Any) -> Any:
            return sparse.block_diag([*[self._jacobian(path(t - back)).T] * len(ends), sparse.csr_array((1, 1))])

        return float(self._integrated(change, jacobian, np.append(ends, 0), t, tolerance).y[-1, -1]) if t else 0.0

    def _figure(self, quantity: Quantity, t: float, tolerance: float) -> float:
        def mean(field: Any) -> float:
            weights, constant = self._weights(field.factor)
            return float(weights @ (self._path(t, tolerance)(t) if t else self._model.start_state)) + constant

        means = Means(mean, math.sqrt, False, lambda a, b: self._covariance(a.factor, b.factor, t, tolerance))
        return float(means.of(quantity))

    def _settling_time(self) -> float:
        """One at which the means have stopped, and the slowest mode that is not conserved has died away."""
        import numpy as np

        t = 1 / (abs(self._jacobian(self._model.start_state)).max() or 1)
        for _ in range(_MOST_DOUBLINGS):
            before, after = self._path(t := 2 * t, _TOLERANCES[1])([t / 2, t]).T
            if (abs(after - before) <= 1e-9 * (abs(after) + 1e-3)).all():
                modes = abs(np.linalg.eigvals(self._jacobian(after).toarray()).real)
                if t >= (enough := 30 / modes[modes > 1e-13 * modes.max()].min(initial=math.inf)):
                    return float(t)
                t = max(t, 0.6 * enough)
        raise NoAnswerError("the rate equations do not settle: there is no stable fixed point in reach")

    def value(self, quantity: Quantity, t: float) -> Ball:
        """Its radius is an estimate."""
        if quantity.kind not in ("mean", "var", "std", "cov"):
            raise NoAnswerError("in a large network, linear noise gives mean, var, std and cov. Use `simulate`")
        times = [t, t] if t < math.inf else [late := self._settling_time(), 2 * late]
        rough, fine = map(self._figure, [quantity] * 2, times, _TOLERANCES)
        if not abs(fine - rough) <= 1e-4 * abs(fine) + 1e-9:
            raise NoAnswerError("its value does not settle, as the time grows or the integration is refined")
        return arb(fine, (10 * abs(fine - rough) + 1e-8 * abs(fine) + 1e-12) * bool(t))
