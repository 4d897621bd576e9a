"""The two verdicts: the formulas solve their continuum problem, and that problem is the lattice's limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.model import (
    DIFFUSION,
    EXACT,
    LINEAR_NOISE,
    Model,
    Setting,
    Walls,
    guards_as_walls,
    live_walls,
    origin_wall_of,
    parse_quantities,
    written_out,
)
from hopdrift._derive.theories import Residual, approximation_of, averaged_out

from ..table import Refused
from ..times import INFINITY, Time
from .convergence import Convergence, check_convergence
from .distance import Comparison, compare
from .sizes import size_convergence
from .standard import size_time, standard_quantities, standard_times, tested_moments


@dataclass(frozen=True)
class Findings:
    model: Model
    comparisons: tuple[Comparison, ...]
    convergence: tuple[Convergence, ...]
    lost_mass: str
    notes: tuple[str, ...]
    residuals: tuple[Residual, ...] = ()  # none where the closed forms are exact for the lattice
    velocities: tuple[Comparison, ...] = ()  # at t = inf, where a derived wall makes them exact
    zero_flux: bool = False  # whether it was asked for
    mismatches: tuple[str, ...] = ()  # why the problem is known not to be the lattice's limit
    untested: tuple[str, ...] = ()  # what the second verdict leaves out
    refused: tuple[Refused, ...] = ()  # what could not be compared
    theory: str = DIFFUSION

    @property
    def scales(self) -> tuple[int, ...]:
        return self.convergence[0].scales if self.convergence else ()

    @property
    def exact(self) -> bool:
        """Whether the closed forms are the lattice's own. They then have no continuum problem, and no two verdicts."""
        return self.theory == EXACT

    @property
    def solves_problem(self) -> bool | None:
        """Whether the formulas solve their continuum problem."""
        return all(residual.passed for residual in self.residuals) if self.residuals else None

    @property
    def is_limit(self) -> bool | None:
        """Whether that problem is the lattice's limit. None where that could not be tested."""
        if self.mismatches or not all(row.passed for row in self.velocities):
            return False
        return all(series.passed for series in self.convergence) if self.convergence else None

    @property
    def close(self) -> bool:
        """Whether every value that was compared is near that of the lattice as written."""
        return all(row.is_close for row in self.comparisons)

    @property
    def passed(self) -> bool:
        """Whether no fault was found. Zero flux that was asked for is no fault, and neither is a distance."""
        if self.exact:
            return all(row.passed for row in self.comparisons)
        return self.solves_problem is not False and (self.zero_flux or self.is_limit is not False)


def late_velocities(model: Model, walls: Walls) -> list[Comparison]:
    """Scaling takes the gap's drift to zero. These test the push of a single wall at the user's own rates."""
    plain = guards_as_walls(model)
    live = live_walls(plain)
    kept = [wall for wall in live if wall is not origin_wall_of(live)]
    if len(kept) != 1 or len(model.variables) == 1:
        return []
    quantities = parse_quantities([f"velocity({name})" for name in model.variables], model)
    try:
        return compare(plain.altered(walls=tuple(kept)), quantities, [INFINITY], walls)[0]
    except NoAnswerError:
        return []


def validate_model(model: Model, times: Sequence[Time] | None, walls: Walls, partial: bool = False) -> Findings:
    model = written_out(model)
    quantities = parse_quantities(standard_quantities(model, averaged_out(model)), model)
    rows, lost, notes, refused = compare(model, quantities, times or standard_times(model), walls, partial)
    theory = approximation_of(Setting.at_values(model, walls))
    found = Findings(model, tuple(rows), (), lost, notes, refused=refused)
    if theory and theory.name == LINEAR_NOISE:
        return _under_scaling(replace(found, theory=LINEAR_NOISE), lambda: size_convergence(theory, size_time(model)))
    if not theory or not (residuals := theory.residuals(parse_quantities(list(tested_moments(model)), model))):
        return replace(found, theory=EXACT)
    zero_flux, mismatches, untested = walls.is_zero_flux(model), theory.mismatches, theory.left_out
    found = replace(found, residuals=tuple(residuals), zero_flux=zero_flux, mismatches=mismatches, untested=untested)
    # Zero flux that is the lattice's own push at these rates need not be so at the scaled ones.
    scaled_walls = Walls("none", walls.shift, "zero-flux" if mismatches else "lattice")
    found = _under_scaling(found, lambda: check_convergence(theory, scaled_walls, refine=not mismatches))
    return found if zero_flux else replace(found, velocities=tuple(late_velocities(model, scaled_walls)))


def _under_scaling(found: Findings, test: Callable[[], list[Convergence]]) -> Findings:
    try:
        return replace(found, convergence=tuple(test()))
    except NoAnswerError as error:
        return replace(found, untested=(f"There is no test under scaling: {error}.", *found.untested))
