"""The solver for first passage: the survival's integral at finite times, and the backward equation at t = inf."""

from .solve import is_passage_problem, solve_passage
