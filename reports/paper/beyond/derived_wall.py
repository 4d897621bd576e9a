"""The wall that the ratchet's blocked jumps imply, beside the zero flux that the paper assumes."""

import sympy as sp

from hopdrift._derive.algebra import Label, collected, limit, require_zero
from hopdrift._derive.equations import Push, coefficients, zero_flux_direction
from hopdrift._derive.language import Named
from hopdrift._derive.model import Model, Walls, parse_quantity
from hopdrift._derive.telling import Statement, key, series
from hopdrift._derive.theories import closed_form, late_value

from ...document import Block, Chapter, Grid, Paragraph, Section
from ...figures.curves import late_values
from .slow_filament import forward_setting

_DERIVED = Walls(reflection="lattice")
_SETTINGS = (("1/20", "1"), ("1/10", "1"), ("1/5", "1"), ("1/20", "9/10"), ("1/2", "7/10"))
_QUANTITIES = ("velocity(n_M)", "diffusivity(n_M)")


def derived_wall_section(ratchet: Model) -> Chapter:
    w, p, setting = ratchet.symbol("w_F"), ratchet.symbol("p_F"), forward_setting(ratchet, _DERIVED)
    velocity = parse_quantity(_QUANTITIES[0], ratchet)
    late = limit(closed_form(setting, velocity).expanded(), setting.region)
    require_zero(late - late_value(setting, velocity), setting.region, "the derived wall's late velocity")
    gap = ratchet.walls[-1]
    push = Push.of(ratchet, gap, setting.fixed)
    assert push is not None
    assumed = zero_flux_direction(gap, coefficients(ratchet).diffusion.xreplace(setting.known))
    shares = {"zero flux": -assumed[0], "derived": -push.direction[0]}
    rows = []
    for values in _SETTINGS:
        model = ratchet.with_values(dict(zip(("w_F", "p_F"), values, strict=True)))
        lattice, *continua = (late_values(model, _QUANTITIES, walls) for walls in (None, Walls(), _DERIVED))
        rows.append((*values, *(f"{exact / own[i]:.4f}" for i, exact in enumerate(lattice) for own in continua)))
    better = sum(abs(float(row[5]) - 1) < abs(float(row[4]) - 1) for row in rows)
    blocks: tuple[Block, ...] = (
        Paragraph(
            "When F and M collide, the wall pushes them apart. The paper shares that push between them so that no "
            "probability flows across the wall. The lattice shares it as its blocked jumps do. At ",
            *series([sp.Eq(*pair) for pair in setting.fixed]),
            ", F's share is",
        ),
        *(
            Statement(
                key("share", name),
                (Named(Label("s_F", "s_{F}"), Label(name, rf"\text{{{name}}}")), collected(share, setting.region)),
            )
            for name, share in shares.items()
        ),
        Paragraph(
            "With the derived share, the continuum's late velocity is the lattice's exactly, which is proved here for "
            "every ",
            w,
            ". So the assumption of zero flux accounts for the whole of the factor that the paper leaves unexplained. "
            f"The late diffusivity stays an approximation, which the derived wall improves in "
            f"{better or 'none'} of these {len(rows)} settings.",
        ),
        Grid(
            ((w,), (p,), "velocity, zero flux", "derived", "diffusivity, zero flux", "derived"),
            tuple(rows),
            "llrrrr",
            ("The lattice's late values for M over the continuum's, with the paper's wall and with the derived one.",),
        ),
    )
    keys = ("w_F", "p_F", "velocity_zero_flux", "velocity_derived", "diffusivity_zero_flux", "diffusivity_derived")
    return Section("The derived wall", blocks), {"ratios": [dict(zip(keys, row, strict=True)) for row in rows]}
