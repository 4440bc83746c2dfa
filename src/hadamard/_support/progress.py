"""Progress bars on standard error."""

import sys
from typing import Any


def progress_bar(shown: bool, **settings: Any) -> Any:
    """A tqdm bar, which does nothing unless shown."""
    if not shown:
        return _Hidden()
    from tqdm.auto import tqdm

    # Each redraw is a new line in a log.
    interval = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5.0
    return tqdm(mininterval=interval, dynamic_ncols=True, **settings)


class _Hidden:
    """Spares a quiet call the import of tqdm."""

    n = 0

    def update(self, count: float = 1) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        pass

    def __enter__(self) -> "_Hidden":
        return self

    def __exit__(self, *_: object) -> None:
        pass
