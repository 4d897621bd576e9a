"""The gap as a quasi-birth-death process: a finite core of sites, and on each open side a tail of equal blocks."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, lru_cache

import sympy as sp

from ...algebra import Definition, Region, is_zero, to_text
from ...errors import NoAnswerError, OtherKindError, remembering_refusals
from ...model import Model, Quantity, fences
from ..generator import Edge, Generator
from ..graph import Graph, closed_classes, communicating_classes, cycle_divisor, reached
from ..scalars import exact_scalars
from .sites import LEVEL, Move, Phase, Site, Sites
from .walk import MOST_SPAN, NoStationaryGapError, Walk

MOST_BLOCK = 16
_MOST_CORE = 3_000


class Tail:
    """Block 1 begins at the level `first`. Block 0 is the end of the core."""

    def __init__(self, side: int, first: int, width: int) -> None:
        self.side, self.first, self.width = side, first, width
        self.moves: dict[Site, list[Move]] = {}  # from the sites of block 1

    def block(self, site: Site) -> int:
        return self.side * (site.level - self.first) // self.width + 1

    def shifted(self, site: Site, block: int) -> Site:
        """The like site of another block."""
        return Site(site.level + self.side * self.width * (block - self.block(site)), site.phase)

    @cached_property
    def index(self) -> dict[Site, int]:
        return {site: i for i, site in enumerate(sorted(self.moves))}

    @cached_property
    def hops(self) -> list[tuple[int, int, int, Move]]:
        """Source, target, change of block and move, without the resets."""
        return [
            (i, self.index[self.shifted(move.target, 1)], self.block(move.target) - 1, move)
            for site, i in self.index.items()
            for move in self.moves[site]
            if not move.resets
        ]

    @cached_property
    def resets(self) -> list[tuple[int, Move]]:
        return [(i, move) for site, i in self.index.items() for move in self.moves[site] if move.resets]

    @cached_property
    def descents(self) -> list[set[int]]:
        """From each site of a block, where the block below can first be entered."""
        found: list[set[int]] = [set() for _ in self.index]
        for _ in range(len(found) ** 2):
            before = sum(map(len, found))
            for i, j, change, _ in self.hops:
                found[i] |= {j} if change < 0 else set().union(*(found[k] for k in found[j])) if change else found[j]
            if sum(map(len, found)) == before:
                break
        return found

    def exits(self, entry: Site) -> set[Site]:
        """Where a trip into the tail can end."""
        sites, i = list(self.index), self.index[entry]
        # A reset counts if it can happen before the core is reached. Blocks past the square of their size add nothing.
        window: Graph = {}
        for block in range(1, len(sites) ** 2 + 2 if self.resets else 0):
            for a, b, change, _ in self.hops:
                window.setdefault((block, a), set()).add((block + change, b))
        visited = {j for block, j in reached(window, [(1, i)]) if block}
        ends = {self.shifted(sites[j], 0) for j in self.descents[i]}
        return ends | {move.target for j, move in self.resets if j in visited}

    @cached_property
    def classes(self) -> list[list[int]]:
        """The closed classes of a block's sites that no reset leaves."""
        graph = {i: {b for a, b, *_ in self.hops if a == i} for i in self.index.values()}
        return [own for own in closed_classes(graph) if not any(i in own for i, _ in self.resets)]

    def drift(self, own: list[int], region: Region) -> sp.Expr:
        """The mean speed away from the core, within one class."""
        hops, sites = [hop for hop in self.hops if hop[0] in own], list(self.index)
        if not cycle_divisor([hop[:3] for hop in hops], own[0]):
            raise OtherKindError("the gap is bounded")
        scalars = exact_scalars([move.rate for *_, move in hops], region)
        chain = Generator(
            scalars, len(own), (Edge(own.index(i), own.index(j), scalars.of(m.rate)) for i, j, _, m in hops)
        )
        gains = (scalars.of(self.side * (move.target.level - sites[i].level)) for i, *_, move in hops)
        return scalars.result(chain.stationary(chain.flow(gains))[0])


class Ladder:
    def __init__(self, sites: Sites, walk: Walk | None = None) -> None:
        self.walk = walk
        self.sites, self.model, self.name = sites, sites.model, to_text(sites.gap)
        # The velocity away from a second wall, which the ladder leaves out.
        self.escape = Quantity("velocity", (walk.origin.height(self.model.state),)) if walk and walk.origin else None
        self.core: dict[Site, list[Move]] = {}
        self.tails: list[Tail] = []
        self._far: dict[Phase, dict[int, bool]] = {}
        self._edges, self._width = [sp.Integer(sites.start.level)], 1
        self._meet(sites.start.phase)
        if not any(self._far[sites.start.phase].values()):
            raise OtherKindError(f"the rates do not become constant as {self.name} grows")
        while not self._search():
            pass
        self.tails = [tail for tail in self.tails if tail.moves]
        if not self.tails:
            raise OtherKindError(f"{self.name} is bounded")

    def _meet(self, phase: Phase) -> None:
        """Note where a phase's rates change, and on which sides they end up constant."""
        if phase not in self._far:
            if len(self._far) > 4 * MOST_BLOCK:
                raise OtherKindError("the gap has too many internal states")
            far = {side: self.sites.far_rates(phase, side, self._edges) for side in (1, -1)}
            self._far[phase] = {side: not sp.Tuple(*rates.values()).has(LEVEL) for side, rates in far.items()}
            hops = (rule.level - LEVEL for rule in self.sites.rules(phase).values())
            self._width = max([self._width, *(abs(int(hop)) for hop in hops if hop.is_Integer)])

    def _extent(self) -> tuple[int, int, int]:
        return int(sp.ceiling(min(self._edges))), int(sp.floor(max(self._edges))), self._width

    def _search(self) -> bool:
        """Follow the jumps from the start. False if a new phase has moved the ends of the core."""
        low, high, width = extent = self._extent()
        if high - low > _MOST_CORE:
            raise OtherKindError(f"the gap's special sites and its start span more than {_MOST_CORE:,} levels")
        self.core, self.tails = {}, [Tail(1, high + width + 1, width), Tail(-1, low - width - 1, width)]
        queue = [self.sites.start]
        for site in queue:
            self._meet(site.phase)
            if self._extent() != extent:
                return False
            tail = self.tail_of(site)
            own, table = (tail.shifted(site, 1), tail.moves) if tail else (site, self.core)
            if own in table:
                continue
            if tail and not self._far[site.phase][tail.side]:
                raise OtherKindError(f"the rates do not become constant as {self.name} grows")
            if len(table) >= (_MOST_CORE if not tail else MOST_SPAN if self.walk else MOST_BLOCK):
                raise OtherKindError("the gap has too many internal states or special sites")
            table[own] = self.sites.moves(own)
            for move in table[own]:  # a step down is taken from every block, so it also ends in the tail
                queue += [move.target, *([tail.shifted(move.target, 1)] if tail and not move.resets else [])]
        return True

    def tail_of(self, site: Site) -> Tail | None:
        return next((tail for tail in self.tails if tail.block(site) > 0), None)

    @cached_property
    def rates(self) -> list[sp.Expr]:
        tables = (self.core, *(tail.moves for tail in self.tails))
        return list(dict.fromkeys(move.rate for table in tables for moves in table.values() for move in moves))

    @cached_property
    def _censored(self) -> Graph:
        """The core, with each trip into a tail as one step."""
        return {
            site: set().union(*(t.exits(m.target) if (t := self.tail_of(m.target)) else {m.target} for m in moves))
            for site, moves in self.core.items()
        }

    @cached_property
    def recurrent(self) -> list[Site]:
        """The sites of the core that the process keeps visiting, if it settles."""
        graph = self._censored
        found = closed_classes({site: graph[site] for site in reached(graph, [self.sites.start])})
        if len(found) > 1:
            raise NoAnswerError(f"{self.name} can end in {len(found)} separate classes of states")
        return found[0]

    @cached_property
    def shaping(self) -> frozenset[sp.Symbol]:
        """The start is among them, unless every allowed site was met and leads to the same class."""
        sites = self.sites
        floors = [(wall.normal, wall.lowest(sites.values)) for wall in sites.walls]

        def lowest(row: Iterable[int], sign: int) -> float:
            return max((n for normal, n in floors if normal == tuple(sign * entry for entry in row)), default=-math.inf)

        phases = math.prod(1 - lowest(row, -1) - lowest(row, 1) for row in sites.fenced)
        ends = {side: -side * lowest(sites.row, -side) for side in (1, -1)}
        ends |= {tail.side: tail.first - tail.side for tail in self.tails}
        whole = len(self.core) == phases * (ends[1] - ends[-1] + 1) and not sites.residues
        whole = whole and all(len(tail.moves) == phases * tail.width for tail in self.tails)
        if whole and len(closed_classes(self._censored)) == 1:
            return frozenset(sites.shaping)
        used, pairs = sp.Tuple(sites.gap, *sites.names), zip(self.model.state, self.model.start_symbols, strict=True)
        return frozenset(sites.shaping | {start for name, start in pairs if used.has(name)})

    @cached_property
    def _deep(self) -> set[tuple[int, int]]:
        """The sides and sites of a block that the recurrent sites lead to, so far out that the core has no hold."""
        graph: Graph = {site: {move.target for move in moves} for site, moves in self.core.items()}
        for tail in self.tails:
            for block in range(1, 3 * len(tail.index) + 3):
                for site, moves in tail.moves.items():
                    graph[tail.shifted(site, block)] = {
                        m.target if m.resets else tail.shifted(m.target, tail.block(m.target) + block - 1)
                        for m in moves
                    }
        far = ((site, own) for site in reached(graph, self.recurrent) if (own := self.tail_of(site)))
        return {(t.side, t.index[t.shifted(site, 1)]) for site, t in far if t.block(site) > 2 * len(t.index)}

    @lru_cache(maxsize=64)  # noqa: B019
    def drifts(self, region: Region) -> list[tuple[Tail, sp.Expr]]:
        """The gap settles exactly where all of these speeds away from the core are negative."""
        classes = [(tail, own) for tail in self.tails for own in tail.classes]
        if not all(any((tail.side, i) in self._deep for i in own) for tail, own in classes):
            raise NoAnswerError(f"{self.name} may end up confined, so its far sites do not decide its law")
        return [(tail, tail.drift(own, region)) for tail, own in classes]

    @cached_property
    def pause(self) -> sp.Expr:
        """What must be positive for the discrete clock not to cycle: the chance to stay at one recurrent site."""
        if self.model.clock != "discrete":
            return sp.S.One
        inside = set(self.recurrent)
        graph = {site: {move.target for move in self.core[site]} & inside for site in inside}
        for group in communicating_classes(graph):
            if cycle_divisor([(a, b, 1) for a in group for b in graph[a] & set(group)], group[0]) == 1:
                return sp.S.One
        for site in self.recurrent:
            if not is_zero(stay := 1 - sp.Add(*(move.rate for move in self.core[site]))):
                return stay
        raise NoAnswerError(f"on the discrete clock {self.name} may cycle for ever")

    def check(self, region: Region) -> None:
        """Refuses unless the process settles everywhere in the region."""

        def require_positive(margins: Iterable[sp.Expr]) -> None:
            for margin in (margin for margin in margins if region.strict_sign(margin) != 1):
                raise NoAnswerError(f"the late law of {self.name} depends on the sign of {to_text(margin)}")

        if self.walk:  # a site at the wall blocks a jump, so the discrete clock does not cycle
            return self.walk.check(region)
        require_positive(self.rates)
        for _, drift in self.drifts(region):
            if drift == 0 or region.strict_sign(drift) == 1:
                raise NoStationaryGapError(
                    f"{self.name} has no stationary law: far out, its outward drift, {to_text(drift)}, is not negative"
                )
        return require_positive([*(-drift for _, drift in self.drifts(region)), self.pause])


@remembering_refusals(64)
def ladder_of(model: Model, fixed: tuple[Definition, ...]) -> Ladder:
    model.require_steady("the long-time law")
    with suppress(OtherKindError):
        walk = Walk(model, dict(fixed))
        sites = Sites(walk.model.outlined(walls=(walk.wall,)), dict(fixed))
        sites.start = Site(walk.floor, ())  # every site leads there
        return Ladder(sites, walk)
    try:
        if model.constant_rates and not fences(model):
            raise OtherKindError("the model's long-time behaviour is not set by one gap")
        return Ladder(Sites(model, dict(fixed)))
    except NoAnswerError as error:
        raise OtherKindError(str(error)) from None
