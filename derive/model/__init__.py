"""The process: its jumps, its walls, its files, and what each quantity means."""

from .allowed_range import allowed_region, rate_walls
from .boundary import last_site, live_rates, live_walls, lone_wall_of, origin_wall_of, steps_from, stride_of
from .boundary_kinds import boundaries
from .cases import Cell, Layout, dot, is_feasible
from .events import event_time
from .exactness import DIFFUSION, EXACT, LINEAR_NOISE, THEORY_NAMES, least_exact
from .families import TAIL_SHARE, cut, family_needs, stand_ins, summed, written_out
from .files import built_in_models, find_model, read_model, sbml_as_toml
from .guards import guards_as_walls
from .kinds import (
    BULK_KINDS,
    EXACT_KINDS,
    GROWTH,
    KINDS,
    LATE_GROWTH,
    STOPPED_KINDS,
    Field,
    Means,
    Need,
    fields_of,
    within,
)
from .model import Model
from .process import CLOCKS, Jump, State, Tally, Values, change, move_directions, walls_ahead
from .quantity import (
    EXPRESSION,
    Quantity,
    in_means,
    law_symbols,
    parse_quantities,
    parse_quantity,
    read_quantity,
    spelt,
)
from .setting import Setting, Walls
from .structure import (
    Conditions,
    Coordinates,
    Phases,
    Structure,
    described,
    directions,
    echelon,
    fences,
    finite_part,
    guard_symbols,
    level_symbols,
    marginal_process,
    phases_of,
    sites,
    sizes,
    structure_of,
    switching_part,
    thresholds,
)
from .tallies import tallies_in, with_tallies
from .walls import Wall, half_spaces, linear_form
