"""What users write: expressions, names, numbers and TOML, within the limits on input; and notation for display."""

from .bounded_arithmetic import checked_sum, digits, evaluated
from .conditions import Joined, as_joined, disjoint_cases
from .decoding import decoded
from .exact_numbers import Number, exact, fraction, integer
from .expansion import check_expansion, collapsed
from .input_limits import MOVE_SIZE
from .names import GREEK, Names, checked_name, folded, with_names
from .names_latex import (
    character_tex,
    is_e_declared,
    name_tex,
    start_notation,
    symbol_tex,
    text_from_tex,
    text_tex,
    typeset_with,
    unbraced,
    with_subscript,
)
from .notation import At, Average, Factors, Marked, Missing, Named, Partial, Ratio, Root, Terms, Total
from .parser import FUNCTIONS, Call, Parser, parse_comparisons, parse_condition, parse_expression
from .toml_file import read_bytes, read_toml, toml_table, write_new
