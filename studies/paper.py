"""Print the paper's tables with our figures beside them, as "ours (theirs)", in percent."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import published
from markdown import header, percent, row

import hadamard
from hadamard._cli.compare import svd_seconds

TABLES = ("synthetic", "ablation", "images", "documents")
# The trust-region method makes X dense, and one of its iterations would outlast any short budget.
MOST_DENSE_ENTRIES = 10**7


def cell(matrices: list[Any], rank: int, theirs: float | None, seconds: float, **arguments: Any) -> str:
    if arguments["method"] == "trust-region" and np.prod(matrices[0].shape) > MOST_DENSE_ENTRIES:
        ours = "-"
    else:
        fits = (hadamard.decompose(X, rank, max_time=seconds, tol=1e-9, **arguments) for X in matrices)
        ours = percent(np.mean([fit.relative_error for fit in fits]))
    return f"{ours} ({'-' if theirs is None else percent(theirs / 100)})"


def default_cells(matrices: list[Any], rank: int, effort: str) -> list[str]:
    figures = []
    for X in matrices:
        began = time.perf_counter()
        fit = hadamard.decompose(X, rank, effort=effort)
        seconds, versus = time.perf_counter() - began, hadamard.compare_with_svd(X, fit)
        figures.append([fit.relative_error, seconds, versus.svd_error, svd_seconds(X, 2 * rank), versus.gain])
    error, seconds, svd_error, svd_time, gain = np.mean(figures, axis=0)
    return [percent(error), f"{seconds:.1f}", percent(svd_error), f"{svd_time:.2f}", f"{gain:.0%}"]


def compare(
    figures: dict[Any, Any], load: Callable[[str, int], list[Any]], given: argparse.Namespace
) -> None:
    header("matrix", "r", "paper's best", given.effort, "seconds", "SVD", "SVD seconds", "q*", *given.methods)
    absent = []
    for (name, rank), columns in figures.items():
        matrices = load(name, rank)
        if not matrices:
            absent.append(name)
            continue
        best, cells = (
            min(column[0] for column in columns if column),
            default_cells(matrices, rank, given.effort),
        )
        for method in given.methods:
            theirs, start = columns[published.METHODS.index(method)] or (None, "svd")
            cells.append(cell(matrices, rank, theirs, given.seconds, method=method, init=given.init or start))
        row(name, rank, percent(best / 100), *cells)
    if absent:
        print(f"\nNot in {given.folder}: {', '.join(dict.fromkeys(absent))}")


def ablation(given: argparse.Namespace) -> None:
    header("r", "method", "neither", "extrapolation", "rescaling", "both")
    for (rank, method), errors in published.ABLATION.items():
        if method not in given.methods:
            continue
        matrices = [published.synthetic("generic", rank, seed) for seed in range(given.samples)]
        variants: list[dict[str, Any]] = {"trust-region": [{}], "bcd": [{"momentum": None}, {}]}.get(
            method, [{"momentum": None, "rescale": False}, {"rescale": False}, {"momentum": None}, {}]
        )
        cells = [
            cell(
                matrices, rank, theirs, given.seconds, method=method, init=given.init or "fs", options=options
            )
            for theirs, options in zip(errors, variants, strict=True)
        ]
        row(rank, method, *cells, *[""] * (4 - len(cells)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="the data of github.com/StefanoSicilia/Hadamard-Decomposition"
    )
    parser.add_argument("--seconds", type=float, default=2, help="for each run of a published method")
    parser.add_argument("--effort", default="default")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--methods", nargs="*", choices=published.METHODS, default=published.METHODS)
    parser.add_argument(
        "--init", choices=["all"], help="share the time among four starts, not the paper's best"
    )
    parser.add_argument("--samples", type=int, default=1, help="synthetic matrices of each kind")
    given = parser.parse_args()
    if not given.folder.is_dir():
        parser.error(f"{given.folder} is not a folder")

    def synthetic(kind: str, rank: int) -> list[Any]:
        return [published.synthetic(kind, rank, seed) for seed in range(given.samples)]

    def image(name: str, rank: int) -> list[Any]:
        return [] if (X := published.image(given.folder, name)) is None else [X]

    def documents(name: str, rank: int) -> list[Any]:
        return list((published.documents(given.folder, name) or ())[:1])

    sources = {
        "synthetic": (published.SYNTHETIC, synthetic),
        "images": (published.IMAGES, image),
        "documents": (published.DOCUMENTS, documents),
    }
    for table in given.tables:
        print(f"\n## {table}")
        if table == "ablation":
            ablation(given)
        else:
            compare(*sources[table], given)


if __name__ == "__main__":
    main()
