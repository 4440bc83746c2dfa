"""How much sooner the default method reaches the error that a published method reaches in a fixed time.

The rival is this library's compiled manBCD on documents and BCD on the photograph, from the paper's FS start.
"""

import argparse
import time
from pathlib import Path

import published
import scipy.sparse as sp
from markdown import header, percent, row

import hadamard

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
parser.add_argument("--seconds", type=float, default=5)
given = parser.parse_args()

header("matrix", "r", "rival", "its error", "seconds to match it", "times sooner")
for name, rank in published.DOCUMENTS | published.IMAGES:
    if (X := published.matrix(given.folder, name)) is None:
        continue
    method = "manbcd" if sp.issparse(X) else "bcd"
    goal = hadamard.decompose(X, rank, method=method, max_time=given.seconds, tol=0).relative_error
    cells = "never", ""
    for share in 100, 70, 50, 35, 25, 18, 12, 8, 5, 3, 2, 1:
        began = time.perf_counter()
        if hadamard.decompose(X, rank, max_time=given.seconds / share).relative_error <= goal:
            seconds = time.perf_counter() - began
            cells = f"{seconds:.2f}", f"{given.seconds / seconds:.0f}"
            break
    row(name, rank, method, percent(goal), *cells)
