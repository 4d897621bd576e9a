"""A derivation as data: topics, steps and equations, and the symbols and arrangement in which they are shown."""

from .digits import approximately, decimal, rounded
from .display import (
    as_positive,
    assumed,
    combination,
    definition,
    density_of,
    equalities,
    equation,
    factored_out,
    identity,
    key,
    one_root,
    oriented,
    paper_style,
    probability,
    series,
    solved_for_exponent,
    vanishing,
)
from .labels import Labels
from .steps import Layout, Sentence, Statement, Step, Topic, with_distinct_keys
