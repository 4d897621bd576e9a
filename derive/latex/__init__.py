"""Users' LaTeX, read into the expression language. Nothing is run as TeX, and what is ambiguous is refused."""

from .atoms import Atom, Atoms, atoms_from, atoms_of, written
from .formulas import formula_text, parted
from .manuscript import Display, Manuscript
from .reading import Equation, Reading, equations_in, read_chain, read_equation, read_latex
from .spellings import Notation, checked_notation, is_letter
from .tokens import Lexeme
from .vocabulary import Vocabulary
