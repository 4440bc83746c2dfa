"""A published method from the paper's start and for the paper's 200 s, beside its own column there."""

import argparse
from pathlib import Path

import published
from markdown import percent, row

import hadamard

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
parser.add_argument("cases", nargs="+", metavar="METHOD:MATRIX:RANK", help="such as 'bcd:dog 1:20'")
parser.add_argument("--seconds", type=float, default=200)
given = parser.parse_args()

for method, name, rank in (case.split(":") for case in given.cases):
    theirs, start = (published.DOCUMENTS | published.IMAGES)[name, int(rank)][published.METHODS.index(method)]
    X = published.matrix(given.folder, name)
    fit = hadamard.decompose(
        X, int(rank), method=method, init=start, max_time=given.seconds, tol=0, n_threads=1
    )
    passed = fit.history.seconds[fit.history.errors <= 1.02 * theirs / 100]
    row(
        method,
        name,
        rank,
        f"{theirs:.2f}",
        percent(fit.relative_error),
        f"{passed[0]:.0f}" if len(passed) else "never",
    )
