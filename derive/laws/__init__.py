"""Proofs by substitution: a law, a generating function or a passage time is put into its equation."""

from .backward import prove_passage
from .findings import Discrepancy, MismatchError
from .forward import Candidate, prove_in_time, prove_stationary
from .generating import prove_generating_function
from .lumping import LumpedJump, LumpedProcess, field_expression, lumped, positive_constants
from .paths import States
