"""The reader of one formula, in layers: arithmetic, calls, conditions, statistics and calculus."""

from .conditions import parted
from .formula import formula_text, relation_texts
