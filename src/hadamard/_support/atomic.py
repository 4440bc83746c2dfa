"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Seconds. Windows cannot replace a file that is open, and virus scanners open every new one for a moment.
WAITS = 0.02, 0.1, 0.3, 0.6


def _replace(draft: Path, target: Path) -> None:
    """If the target cannot be replaced, the work is kept beside it."""
    for wait in *WAITS, None:
        try:
            os.replace(draft, target)
            return
        except PermissionError as error:
            if wait is None:
                kept = draft.rename(target.with_stem(f"{target.stem[:40]}-{secrets.token_hex(2)}"))
                reason = f"it is protected, or open in another program; the new file is {kept.name} beside it"
                raise PermissionError(error.errno, reason) from None
            time.sleep(wait)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
