"""Functions of whole numbers: the terms in which laws are written, their cases, signs, sums and identities."""
