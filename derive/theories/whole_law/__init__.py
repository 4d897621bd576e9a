"""Whole laws, guessed and then proved by substitution. A guess may be bold, since none counts until it is proved."""

from .theory import LawInTime, ResetPassage, StationaryLaw
