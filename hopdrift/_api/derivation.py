"""The derivation of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import sympy as sp

from hopdrift._derive.algebra import Region
from hopdrift._derive.equations import coefficients
from hopdrift._derive.errors import located, unknown
from hopdrift._derive.language import integer, typeset_with
from hopdrift._derive.model import EXACT, Model, Quantity, Setting, Walls, law_symbols, parse_quantity
from hopdrift._derive.telling import Topic
from hopdrift._derive.theories import checked_theory, general_conditions, general_form
from hopdrift._derive.theories.derivation import derive_topics
from hopdrift._reports.document import Block
from hopdrift._reports.render.latex import latex_fragment
from hopdrift._reports.results.derivation import derivation_json, statements, topic_sections

from .model import ModelSource, as_model
from .shown import Shown


@dataclass(frozen=True)
class Derivation(Shown):
    """What follows from a model's jumps, in SymPy. Parameters stay symbols: `model.symbol("w_F")` gives one."""

    model: Model
    order: int
    wall_shift: str
    reflection: str | None = None

    @property
    def _topics(self) -> tuple[Topic, ...]:
        """Derived on first use, so that `formula` computes only what it is asked for."""
        return derive_topics(self.model, self.order, Walls(shift=self.wall_shift, reflection=self.reflection))

    @property
    def drift(self) -> Mapping[str, sp.Expr]:
        return MappingProxyType(dict(zip(self.model.variables, coefficients(self.model).drift, strict=True)))

    @property
    def diffusion(self) -> Mapping[tuple[str, str], sp.Expr]:
        pairs = [(a, b) for a in self.model.variables for b in self.model.variables]
        return MappingProxyType(dict(zip(pairs, coefficients(self.model).diffusion, strict=True)))

    @property
    def equations(self) -> tuple[str, ...]:
        """The key of each equation, as `latex` takes it and as the report names its file."""
        return tuple(statement.key for statement in statements(self._topics))

    def formula(self, quantity: str, origin_wall: str = "none", theory: str | None = None) -> sp.Expr:
        """The closed form of a quantity, in the parameters, `t` and the start values.

        It divides by any drift that is not identically zero. `evaluate` takes the right branch by itself.
        In `prob(n == k)` and `mean(z^n)`, an undeclared k or z stays a symbol: that is the whole law.
        It holds under its `conditions`. A finite chain with no formula for every size and start takes the model's own.

        >>> derive("ratchet").formula("drift(n_M)")
        2*p_M - 1
        """
        return general_form(*self._asked(quantity, origin_wall, theory))[1].expanded()

    def conditions(self, quantity: str, origin_wall: str = "none", theory: str | None = None) -> tuple[Any, ...]:
        """SymPy relations on the parameters and the start, under which `formula` holds.

        >>> derive("mm1").conditions("lattice(mean(n))")
        (mu > lambda,)
        """
        setting, wanted = self._asked(quantity, origin_wall, theory)
        return tuple(general_conditions(general_form(setting, wanted)[0], wanted))

    def _asked(self, quantity: str, origin_wall: str, theory: str | None) -> tuple[Setting, Quantity]:
        walls = Walls(origin_wall, self.wall_shift, self.reflection)
        sites, bases = law_symbols(quantity, self.model)
        region = Region(tuple(margin for z in bases for margin in (z, 1 - z)))
        chosen = checked_theory(theory) or (EXACT if sites or bases else None)
        wanted = parse_quantity(quantity, self.model, list(dict.fromkeys([*sites, *bases])))
        return Setting(self.model, walls, region=region, theory=chosen), wanted

    def latex(self, key: str | None = None) -> str:
        """The whole derivation as LaTeX, or the one equation with this key."""
        if key is not None and key not in self.equations:
            raise unknown("equation", key, self.equations)
        with typeset_with(self.model.names, self.model.notation):
            return latex_fragment(
                self._blocks() if key is None else [s for s in statements(self._topics) if s.key == key]
            )

    def to_json(self) -> dict[str, Any]:
        with typeset_with(self.model.names, self.model.notation):
            return derivation_json(self.model, self._topics, self.order)

    def _repr_html_(self) -> str:
        with typeset_with(self.model.names, self.model.notation):
            return super()._repr_html_()

    def _blocks(self) -> Sequence[Block]:
        return topic_sections(self.model, self._topics)


def derive(
    model: ModelSource, order: int = 2, wall_shift: str = "written", reflection: str | None = None
) -> Derivation:
    """Derive the master equations, their expansion to `order`, and the closed forms where there are any."""
    loaded, walls = as_model(model), Walls(shift=wall_shift, reflection=reflection)
    with located("order"):
        order = integer(order, least=1)
    return Derivation(loaded, order, walls.shift, reflection)
