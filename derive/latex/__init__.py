"""Users' LaTeX, read into the expression language. Nothing is run as TeX, and what is ambiguous is refused."""

from .manuscript import Manuscript
from .reading import Reading, read_equation, read_latex
from .spellings import Notation, checked_notation
from .vocabulary import Vocabulary
