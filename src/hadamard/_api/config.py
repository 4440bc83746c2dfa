"""What this build is, and what it will use on this machine."""

import importlib.metadata

import numpy as np
import scipy

from hadamard._core import dispatch
from hadamard._support import openmp
from hadamard._support.threads import blas_libraries, resolve_threads

VERSION = importlib.metadata.version("hadamard")


def show_config() -> None:
    """Print the versions, threads, BLAS libraries and instruction set in use.

    The environment variable HADAMARD_INSTRUCTION_SET overrides the last with "portable", "avx2" or "avx512".

    See Also
    --------
    numpy.show_config : The same for NumPy.

    Examples
    --------
    >>> import hadamard
    >>> hadamard.show_config()
    hadamard ..., NumPy ..., SciPy ...
    threads: ...
    BLAS: ...
    instruction set: ...
    """
    libraries = {f"{info['internal_api']} {info['version']}" for info in blas_libraries().info()}
    print(f"hadamard {VERSION}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    print(f"threads: {resolve_threads(None)} ({'with' if openmp.AVAILABLE else 'built without'} OpenMP)")
    print(f"BLAS: {', '.join(sorted(libraries)) or 'none that threadpoolctl knows'}")
    print(f"instruction set: {dispatch.instruction_set()} (of {', '.join(dispatch.instruction_sets())})")
