"""Importing optional dependencies."""

import importlib
import sys
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module.partition(".")[0]}; install it with: pip install "hadamard[{extra}]"'
        ) from error


def is_instance(X: Any, module: str, name: str) -> bool:
    """Without importing the module: if nobody has, X cannot be of its class."""
    kind = getattr(sys.modules.get(module), name, None)
    return isinstance(kind, type) and isinstance(X, kind)
