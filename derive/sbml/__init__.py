"""SBML files, turned into the keys of a model file. What cannot be turned is refused by name."""

from .network import read_sbml
from .screening import is_sbml
