"""One document structure, written as LaTeX, HTML or terminal text."""
