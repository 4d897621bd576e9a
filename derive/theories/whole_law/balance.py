"""Guesses of a stationary law that balances its flows in pairs, or complex by complex."""

import math
from collections.abc import Iterator
from itertools import combinations

import sympy as sp

from ...algebra import ProductOver, Region, floor, is_polynomial, substitute
from ...laws import LumpedJump, LumpedProcess, States, lumped
from ...markov import Edge, Formulas, Generator
from .guess import Guess, lowest_site

_J = sp.Dummy("j", real=True)


def detailed_balance(domain: States) -> Iterator[Guess]:
    """The product of forward over backward rates, along a path that takes a basis of the steps in turn."""
    process, flows = domain.process, dict[tuple[sp.Expr, ...], sp.Expr]()
    for move in process.moves:
        flows[move.step] = flows.get(move.step, 0) + move.flow()
    if not all(move.is_step and tuple(-n for n in move.step) in flows for move in process.moves):
        return
    steps = sorted((s for s in flows if [n for n in s if n][-1] > 0), key=lambda s: (sum(map(abs, s)), s[::-1]))
    size, origin = len(process.state), sp.Matrix([lowest_site(domain, x) for x in process.state])
    stride = math.gcd(*(int(step[0]) for step in steps)) if size == 1 else 1
    for basis in (own for own in combinations(steps, size) if abs(sp.Matrix(own).det()) == stride):
        counts, weight = sp.Matrix(basis).T.solve(sp.Matrix(process.state) - origin), sp.S.One
        place = origin if stride == 1 else sp.Matrix(process.state) - stride * counts.applyfunc(floor)
        for step, count in zip(basis, counts if stride == 1 else counts.applyfunc(floor), strict=True):
            ratio = flows[step] / process.after(flows[tuple(-n for n in step)], step)
            ratio, place = process.at(ratio, place + _J * sp.Matrix(step)), place + count * sp.Matrix(step)
            weight *= ProductOver(ratio, _J, 0, count - 1) * ProductOver(1 / ratio, _J, count, -1)
        yield Guess("a balance of the flows between neighbouring values", domain.simplified(weight))
        return


def _kinetics(process: LumpedProcess, x: sp.Symbol) -> sp.Expr:
    """How the rate at which one unit of x is used depends on their number. Mass action is x itself."""
    own = (move for move in process.moves if move.step[process.state.index(x)] < 0)
    factors = {sp.factor(move.rate).as_independent(x, as_Add=False)[1] for move in own}
    return x if not factors or all(f != 1 and is_polynomial(f, x) for f in factors) else min(factors, key=str)


def _reaction(move: LumpedJump, kinetics: dict[sp.Symbol, sp.Expr]) -> tuple[tuple[int, ...], sp.Expr]:
    """The complex that it uses, and its rate constant."""
    used, rest = [], move.rate
    for (x, law), step in zip(kinetics.items(), move.step, strict=True):
        used.append(int(sp.degree(move.rate, x) if law == x and is_polynomial(move.rate, x) else max(-step, 0)))
        rest /= sp.Mul(*(substitute(law, {x: x - n}) for n in range(used[-1])))
    return tuple(used), sp.factor(rest)


def complex_balance(domain: States) -> Iterator[Guess]:
    """Anderson, Craciun and Kurtz's product form. Jackson's network is the case in which each complex is one unit."""
    process = lumped(domain.process.setting, tuple(domain.process.meanings), tied=False)
    state = process.state
    if len(state) < 2 or process.meanings != list(state) or not all(move.is_step for move in process.moves):
        return
    kinetics = {x: _kinetics(process, x) for x in state}
    reactions = [(*_reaction(move, kinetics), move.step) for move in process.moves]
    edges = [(used, tuple(map(sp.Add, used, step)), constant) for used, constant, step in reactions]
    complexes = list(dict.fromkeys(tuple(map(int, end)) for edge in edges for end in edge[:2]))
    if any(constant.has(*state) for *_, constant in edges):
        return
    scalars = Formulas(Region(), [constant for *_, constant in edges])
    links = (Edge(complexes.index(used), complexes.index(made), scalars.of(rate)) for used, made, rate in edges)
    chain = Generator(scalars, len(complexes), links)
    if sum(map(len, chain.classes)) < len(complexes):  # it is not weakly reversible
        return
    differences, ratios = [], []
    for first, *others in chain.classes:
        shares = {
            i: chain.stationary([scalars.of(sp.Integer(i == k)) for k in range(chain.size)])[i]
            for i in (first, *others)
        }
        differences += [sp.Matrix(complexes[i]) - sp.Matrix(complexes[first]) for i in others]
        ratios += [scalars.result(shares[i] / shares[first]) for i in others]
    # Each monomial in the concentrations has its share. That is linear in their logarithms.
    rows, pivots = sp.Matrix.hstack(*differences).T.row_join(sp.eye(len(ratios))).rref()
    levels = {
        state[p]: sp.Mul(*map(sp.Pow, ratios, rows[i, len(state) :])) for i, p in enumerate(pivots) if p < len(state)
    }
    terms = (sp.factor(levels.get(x, 1)) ** x / ProductOver(substitute(kinetics[x], {x: _J}), _J, 1, x) for x in state)
    is_mass_action = all(law == x for x, law in kinetics.items())
    name = "a product of Poisson laws" if is_mass_action else "Jackson's product form"
    yield Guess("complex balance", domain.simplified(domain.process.local(sp.Mul(*terms))), name)
