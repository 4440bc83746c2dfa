"""The Hadamard decomposition X ≈ (W1 H1ᵀ) ∘ (W2 H2ᵀ). Start with `decompose`."""

from typing import TYPE_CHECKING, Any

from hadamard import plot
from hadamard._compare import SVDComparison, compare_with_svd
from hadamard._config import VERSION, show_config
from hadamard._face_split import face_split, project
from hadamard._fit import decompose, initialize
from hadamard._grow import decompose_to_error
from hadamard._loop import Interrupted, Iterate, checkpoint
from hadamard._result import Decomposition, History
from hadamard._select import Selection, Trial, select_by_holdout
from hadamard._storage import load

if TYPE_CHECKING:
    from hadamard._estimator import HadamardDecomposition as HadamardDecomposition

__version__ = VERSION
# HadamardDecomposition is left out, so that a star import works without scikit-learn.
__all__ = [
    "Decomposition",
    "History",
    "Interrupted",
    "Iterate",
    "SVDComparison",
    "Selection",
    "Trial",
    "checkpoint",
    "compare_with_svd",
    "decompose",
    "decompose_to_error",
    "face_split",
    "initialize",
    "load",
    "plot",
    "project",
    "select_by_holdout",
    "show_config",
]

# Pickles name a class by its module, and private modules may move.
for _public in Decomposition, History, Interrupted, Iterate, SVDComparison, Selection, Trial:
    _public.__module__ = __name__


def __getattr__(name: str) -> Any:
    if name == "HadamardDecomposition":
        from hadamard._extras import require

        require("sklearn", "sklearn", name)
        from hadamard._estimator import HadamardDecomposition

        return HadamardDecomposition
    raise AttributeError(f"module 'hadamard' has no attribute {name!r}")
