"""What a fit says of itself, besides its factors."""

import dataclasses

from hadamard._support.types import Array


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """Entry 0 is the start. Then one entry an iteration, for the result had the fit stopped there."""

    errors: Array
    seconds: Array


DETAILS = "relative_error", "method", "init", "stop_reason", "history", "ridge", "missing", "_scale"
