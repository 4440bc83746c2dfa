"""A published method from the paper's start until it is within 2% of its column there, or for 200 s."""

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
        X,
        int(rank),
        method=method,
        init=start,
        max_time=given.seconds,
        tol=0,
        n_threads=1,
        callback=lambda step, goal=1.02 * theirs / 100: step.relative_error <= goal,
    )
    row(method, name, rank, f"{theirs:.2f}", percent(fit.relative_error), f"{fit.history.seconds[-1]:.0f}")
