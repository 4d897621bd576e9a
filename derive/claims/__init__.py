"""Claims about a model: reading them, and proving or refuting them."""

from .claim import UNREAD, VERDICTS, Claim, Counterexample, Listed, Verdict
from .drafting import ClaimsDraft, draft_claims
from .file import in_own_terms, read_claims, read_claims_file
from .language import Pending, density_symbols
from .timed import claim_workers, start_deciding
