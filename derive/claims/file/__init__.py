"""Claims files: their names, their entries, and formulas that are taken from a manuscript."""

from .entries import EntryReader, read_claims, read_claims_file
from .own_terms import in_own_terms
from .printed import vocabulary_of
from .scope import ClaimScope
