"""Numbers that an equation defines.

Each is found by plain iteration, and enclosed by a proof that does not trust that. A ball of nan asks for more bits.
"""

from .roots import top_root_ball
from .suprema import supremum_ball
