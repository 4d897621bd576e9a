"""The exact lattice beside the continuum, for a slow filament."""

import sympy as sp

from hopdrift._derive.algebra import Label, collected, limit, to_text
from hopdrift._derive.language import Average, Named, Ratio
from hopdrift._derive.model import Model, Setting, Walls, allowed_region, parse_quantity
from hopdrift._derive.telling import Statement, combination, series
from hopdrift._derive.theories import closed_form, late_value

from ...document import Block, Chapter, Grid, Paragraph, Section

_TERMS = 3
_QUANTITIES = {
    "mean(n_M - n_F)": ("mean", Average(Label("n", "n"))),
    "velocity(n_M)": ("velocity", Label("v", "v")),
    "diffusivity(n_M)": ("diffusivity", Label("D_inf", r"D^{\infty}")),
}


def expansion(expression: sp.Expr, w: sp.Symbol) -> list[sp.Expr]:
    """The first terms for small positive w, from the lowest power up."""
    small = sp.Dummy(positive=True)
    value = expression.xreplace({w: small})
    total = sp.expand(value.series(small, 0, _TERMS + 2).removeO()).xreplace({small: w})
    return sorted(sp.Add.make_args(total), key=lambda term: term.as_coeff_exponent(w)[1])[:_TERMS]


def _shown(terms: list[sp.Expr]) -> sp.Expr:
    dots = [Label("...", r"\dots")] if len(terms) == _TERMS else []
    return combination((sp.S.One, term) for term in (*terms, *dots))


def _shared(first: list[sp.Expr], second: list[sp.Expr]) -> int:
    return next(
        (i for i, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), min(len(first), len(second))
    )


def forward_setting(ratchet: Model, walls: Walls) -> Setting:
    """F only steps forward, and M has no bias. w_F stays a symbol."""
    fixed = ((ratchet.symbol("p_F"), sp.S.One), (ratchet.symbol("p_M"), sp.S.Half))
    return Setting(ratchet, walls, fixed, allowed_region(ratchet, dict(fixed)))


def series_section(ratchet: Model) -> Chapter:
    w, setting = ratchet.symbol("w_F"), forward_setting(ratchet, Walls())
    exact, found = {}, {}
    for text in _QUANTITIES:
        quantity = parse_quantity(text, ratchet)
        exact[text] = {"lattice": late_value(setting, quantity)}
        for shift in ("written", "half"):
            formula = closed_form(forward_setting(ratchet, Walls(shift=shift)), quantity)
            exact[text][shift] = limit(formula.expanded(), setting.region)
        found[text] = {name: expansion(value, w) for name, value in exact[text].items()}
    contact = parse_quantity("prob(n_M - n_F == 1)", ratchet)
    ratio = collected(1 - late_value(setting, contact), setting.region)  # a geometric law
    closed = [Statement("slow-ratio", (Label("z", "z"), ratio))]
    closed += [Statement(f"slow-{name}", (left, exact[text]["lattice"])) for text, (name, left) in _QUANTITIES.items()]
    rows = tuple(
        ((left,), *((_shown(terms),) for terms in found[text].values())) for text, (_, left) in _QUANTITIES.items()
    )
    speeds = exact["velocity(n_M)"]
    ratio = expansion(speeds["lattice"] / speeds["written"], w)
    gains = {
        name: _shared(found[text]["lattice"], found[text]["half"])
        - _shared(found[text]["lattice"], found[text]["written"])
        for text, (name, _) in _QUANTITIES.items()
    }
    helped, unhelped = (
        " and the ".join(name for name, gain in gains.items() if (gain > 0) == side) or "nothing"
        for side in (True, False)
    )
    v = _QUANTITIES["velocity(n_M)"][1]
    blocks: tuple[Block, ...] = (
        Paragraph(
            "At ",
            *series([sp.Eq(*pair) for pair in setting.fixed]),
            " the gap's law has one geometric term, with ratio ",
            Label("z", "z"),
            ". That ratio, the mean gap, and the late velocity and diffusivity of either particle are",
        ),
        *closed,
        Grid(
            ("", "lattice", "continuum, wall as written", "continuum, wall shifted by half"),
            rows,
            "llll",
            ("The late values for small ", w, "."),
        ),
        Paragraph(
            "The paper finds the lattice's velocity proportional to the continuum's, by a factor that it leaves "
            "unexplained. The factor is"
        ),
        Statement(
            "slow-velocity-factor",
            (
                Ratio(Named(v, Label("lattice", r"\text{lattice}")), Named(v, Label("continuum", r"\text{continuum}"))),
                _shown(ratio),
            ),
        ),
        Paragraph(
            "It comes from the wall. A joint hop that would make the particles meet or cross is blocked whole, on the "
            "first two sites of the gap, and F loses that step. Zero flux takes less from F: see the next section. "
            f"Moving the wall by half a site adds a correct term to the {helped}. It does "
            f"nothing for the {unhelped}, which do not depend on where the wall stands."
        ),
    )
    texts = {text: {name: to_text(sp.Add(*terms)) for name, terms in forms.items()} for text, forms in found.items()}
    return Section("A slow filament", blocks), {"series": texts, "velocity_factor": to_text(sp.Add(*ratio))}
