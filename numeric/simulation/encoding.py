"""Writes a chain as the tables and stack programs that the kernel reads."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import sympy as sp

from hopdrift._derive.algebra import Indicator, Mod, floor
from hopdrift._derive.language import MOVE_SIZE
from hopdrift._derive.model import linear_form

from ..lattice.chain import Chain
from ..lattice.functions import Integers, StateFunction, constant_value
from . import kernel

# The signs of lhs - rhs at which a comparison holds, as bits: 1 negative, 2 zero, 4 positive.
_SIGNS = {"<": 1, "<=": 3, "==": 2, "!=": 5, ">=": 6, ">": 4}
_JOINS = {sp.Add: kernel.ADD, sp.Mul: kernel.MULTIPLY, sp.Min: kernel.MIN, sp.Max: kernel.MAX}
_JOINS |= {sp.Pow: kernel.POWER, Mod: kernel.MOD, sp.And: kernel.MIN, sp.Or: kernel.MAX}
_FUNCTIONS = {sp.Abs: kernel.ABS, sp.exp: kernel.EXP, sp.log: kernel.LOG, sp.erf: kernel.ERF, sp.erfc: kernel.ERFC}
_FUNCTIONS |= {sp.sin: kernel.SIN, sp.cos: kernel.COS, sp.sinh: kernel.SINH, sp.cosh: kernel.COSH, sp.tanh: kernel.TANH}
_MOST_WEIGHT = 128  # with this and the next, a linear test cannot overflow int64
_MOST_LEVEL = 2**60
_MOST_FACTORS = 8  # a whole power up to this is a product, which stays exact


class Encoding:
    """A chain, the conditions whose first passage is watched, and what is integrated along each path.

    The kernel's state has a column for each variable, and then one for each linear form that is compared with a number.
    """

    def __init__(self, chain: Chain, targets: Sequence[Any], integrands: Sequence[sp.Expr]) -> None:
        self._variables = chain.variables
        self._places = {name: place for place, name in enumerate(chain.variables)}
        self.formulas: list[StateFunction] = []
        self._columns = {tuple(row): i for i, row in enumerate(np.eye(len(self._variables), dtype=int).tolist())}
        self._lines: list[tuple[int, int, float, float]] = []
        self._starts = [0]
        self._tests: list[tuple[int, int, int]] = []
        self._logic: list[tuple[int, int]] = []
        for integrand in integrands:
            self._formula(integrand)
        jumps, constants, reads = [], [], []
        leaps: list[tuple[int, int, int]] = []  # a variable, the formula of its move, and that of any fraction
        for jump, varying in zip(chain.jumps, chain.varying_moves, strict=True):
            first, requirements = len(self._tests), chain.requirements(jump)
            self._tests += map(self._test, requirements)
            varies = bool(jump.rate.free_symbols)
            rate = self._formula(jump.rate) if varies else -1
            jumps.append((rate, first, len(self._tests), len(leaps), len(leaps) + len(varying)))
            for place, move, fraction in varying:
                check = -1 if fraction.expression == 0 else self._formula(fraction.expression)
                leaps.append((place, self._formula(move.expression), check))
            constants.append(0.0 if varies else constant_value(jump.rate))
            reads.append(self._reads(jump.rate, *(move.expression for _, move, _ in varying), *requirements))
        logic_starts = [0]
        for target in targets:
            self._condition(target)
            logic_starts.append(len(self._logic))
        width = len(self._variables)
        moved = chain.fixed_moves != 0
        for number, varying in enumerate(chain.varying_moves):
            moved[number, [place for place, *_ in varying]] = True
        touches = moved.astype(np.float32) @ _matrix(reads, width).T.astype(np.float32)  # in whole numbers it is slow
        affected = [*(np.flatnonzero(row) for row in touches), np.arange(len(jumps))]
        forms = _matrix(list(self._columns), width).T
        self.start: Integers = chain.start[0] @ forms
        self.reads = _matrix([self._reads(formula.expression) for formula in self.formulas], width)
        self.tables = (
            self.start,
            np.ascontiguousarray(np.hstack([chain.fixed_moves, chain.fixed_moves @ forms[:, width:]])),
            np.array(constants, float),
            _matrix(jumps, 5),
            _matrix(self._tests, 3),
            np.concatenate(affected).astype(np.int64),
            np.array([0, *accumulate(map(len, affected))], np.int64),
            _matrix(self._logic, 2),
            np.array(logic_starts, np.int64),
            _matrix(leaps, 3),
            forms.copy(),
            float(MOVE_SIZE),
        )
        self.programs = (
            _matrix([line[:2] for line in self._lines], 2),
            np.array([line[2:] for line in self._lines], float).reshape(-1, 2),
            np.array(self._starts, np.int64),
            self.reads,
            np.empty((len(self._lines) + 1, 2)),
        )
        self.logic_depth = len(self._logic)

    def _reads(self, *nodes: Any) -> Any:
        used = set().union(*(node.free_symbols for node in nodes))
        row = np.zeros(len(self._variables), bool)
        row[[self._places[name] for name in used if name in self._places]] = True
        return row

    def _condition(self, node: Any) -> None:
        if node.func not in (sp.And, sp.Or):
            self._logic.append((kernel.TEST, len(self._tests)))
            self._tests.append(self._test(node))
            return
        for index, part in enumerate(node.args):
            self._condition(part)
            if index:
                self._logic.append((kernel.AND if node.func is sp.And else kernel.OR, 0))

    def _test(self, relation: Any) -> tuple[int, int, int]:
        """(column, twice the level, signs), or (-1, formula, signs). An odd level lies between two sites."""
        if not relation.args:
            return 0, 0, 7 * bool(relation)
        difference, signs = relation.lhs - relation.rhs, _SIGNS[relation.rel_op]
        plain = difference.is_polynomial(*self._variables) and all(p.exp == 1 for p in difference.atoms(sp.Pow))
        form = linear_form(difference, self._variables) if plain else None
        if form and any(form[0]) and all(number.is_Rational for number in (*form[0], form[1])):
            unit = sp.Rational(math.gcd(*(w.p for w in form[0])), math.lcm(*(w.q for w in form[0])))
            weights, level = tuple(int(w / unit) for w in form[0]), -form[1] / unit
            if sum(map(abs, weights)) <= _MOST_WEIGHT and abs(level) < _MOST_LEVEL:
                column = self._columns.setdefault(weights, len(self._columns))
                return column, int(sp.floor(level) + sp.ceiling(level)), signs
        return -1, self._formula(difference), signs

    def _formula(self, expression: sp.Expr) -> int:
        self._write(expression)
        self._starts.append(len(self._lines))
        self.formulas.append(StateFunction(expression, self._variables))
        return len(self.formulas) - 1

    def _emit(self, operation: int, column: int = 0, value: float = 0.0, error: float = 0.0) -> None:
        self._lines.append((operation, column, value, error))

    def _write(self, node: sp.Expr) -> None:
        if isinstance(node, Indicator):
            self._write(node.args[0])
        elif node.is_Relational:
            self._write(node.lhs - node.rhs)
            self._emit(kernel.HOLDS, _SIGNS[node.rel_op])
        elif not node.free_symbols:
            # Any error above 0 makes the kernel add the rounding.
            self._emit(kernel.NUMBER, 0, constant_value(node), 0.0 if node.is_Integer else 1e-300)
        elif node.is_Symbol:
            self._emit(kernel.COLUMN, self._places[node])
        elif node.func in (sp.Add, Mod):
            # Whole numerators cancel exactly, as 1 - n/10 must at n = 10.
            terms = (term for argument in node.args for term in sp.Add.make_args(argument))
            common = math.lcm(*(term.as_coeff_Mul(rational=True)[0].q for term in terms))
            self._join(_JOINS[node.func], [argument * common for argument in node.args] if common > 1 else node.args)
            if common > 1:
                self._write(sp.Integer(common))
                self._emit(kernel.DIVIDE)
        elif node.is_Pow and node.exp == -1:
            self._join(kernel.DIVIDE, (sp.S.One, node.base))
        elif node.is_Pow and node.exp.is_Integer and abs(node.exp) <= _MOST_FACTORS and not node.base.has(sp.Pow):
            if node.exp < 0:
                self._write(sp.S.One)
            self._join(kernel.MULTIPLY, [node.base] * abs(int(node.exp)))
            if node.exp < 0:
                self._emit(kernel.DIVIDE)
        elif node.func in _JOINS:
            self._join(_JOINS[node.func], node.args)
        elif node.func is floor:
            self._join(kernel.QUOTIENT, node.args[0].as_numer_denom())
        elif node.func in _FUNCTIONS:
            self._write(node.args[0])
            self._emit(_FUNCTIONS[node.func])
        else:
            self._emit(kernel.NUMBER, 0, math.nan)  # hands the formula to Python

    def _join(self, operation: int, parts: Sequence[sp.Expr]) -> None:
        for index, part in enumerate(parts):
            self._write(part)
            if index:
                self._emit(operation)


def _matrix(rows: Sequence[Sequence[int]], width: int) -> Integers:
    return np.array(rows, np.int64).reshape(-1, width)
