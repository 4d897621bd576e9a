"""SymPy objects that exist to be displayed. Nothing computes with them."""

import sympy as sp


class Named(sp.Function):  # type: ignore[misc]
    """`Named(P, x, t)` shows as P(x; t): the last argument follows a semicolon where it is one of several."""


class Average(sp.Function):  # type: ignore[misc]
    """`Average(x)` shows as ⟨x⟩."""


class Partial(sp.Function):  # type: ignore[misc]
    """`Partial(P, x, x, y)` shows as ∂³P/∂x²∂y."""


class Total(sp.Function):  # type: ignore[misc]
    """`Total(f, t)` shows as df/dt."""


class At(sp.Function):  # type: ignore[misc]
    """`At(f, x, a)` shows as [f] at x = a."""


class Terms(sp.Function):  # type: ignore[misc]
    """A sum that keeps the order of its terms. As a factor it stands in brackets."""


class Factors(sp.Function):  # type: ignore[misc]
    """A product that keeps the order of its factors. A first factor with a minus sign gives the term its sign."""


class Ratio(sp.Function):  # type: ignore[misc]
    """`Ratio(a, b)` shows as the fraction a/b, as it stands."""


class Root(sp.Function):  # type: ignore[misc]
    """`Root(a)` shows as √a, where SymPy would pull factors out."""


class Marked(sp.Function):  # type: ignore[misc]
    """`Marked(a)` shows a in a box."""


class Missing(Marked):
    """`Missing(a)` shows an empty box where a would stand."""
