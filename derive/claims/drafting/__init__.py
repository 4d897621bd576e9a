"""A first claims file for a manuscript."""

from .draft import ClaimsDraft, draft_claims
