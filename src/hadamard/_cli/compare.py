"""hadamard compare."""

import dataclasses
import itertools
import time
from argparse import Namespace
from contextlib import nullcontext
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from hadamard import plot
from hadamard._api.compare import compare_with_svd
from hadamard._api.decompose import decompose
from hadamard._cli import shared
from hadamard._cli.parser import UsageError
from hadamard._model.decomposition import Decomposition
from hadamard._storage.arrays import is_dask_array
from hadamard._storage.convert import local_storage
from hadamard._support.arguments import check_range, check_rank
from hadamard._support.threads import serial_blas
from hadamard._support.types import MatrixLike

LEGEND = "The SVD has the same number of parameters. It needs rank r* to match the error: q* more parameters."


def svd_seconds(X: MatrixLike, rank: int) -> float:
    """By ARPACK, or at a high rank by LAPACK, on one BLAS thread or all, whichever is faster."""
    storage = local_storage(X, None, 1)
    data = storage.data.astype(float) * storage.scale
    seconds = []
    for threads in serial_blas(), nullcontext():
        began = time.perf_counter()
        with threads:
            if 2 * rank < min(data.shape) and storage.norm.value:
                svds(data, rank, v0=np.random.default_rng(0).standard_normal(min(data.shape)))
            else:
                np.linalg.svd(data.toarray() if sp.issparse(data) else data, full_matrices=False)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def measure(band: str, X: MatrixLike, **arguments: Any) -> tuple[Decomposition, dict[str, Any]]:
    began = time.perf_counter()
    fit = decompose(X, **arguments)
    method = arguments.get("method", "auto")
    record = {"band": band or None, "method": method, "rank": fit.rank, "n_parameters": fit.n_parameters}
    record["svd_rank"] = arguments.get("svd_rank")
    record["seconds"] = time.perf_counter() - began
    record |= dataclasses.asdict(compare_with_svd(X, fit)) | {"svd_seconds": svd_seconds(X, sum(fit.rank))}
    return fit._with(method=method), record


def text_of(records: list[dict[str, Any]]) -> str:
    rows = [
        {
            "band": record["band"] or "",
            "method": record["method"],
            "SVD rank": str(record["svd_rank"] or ""),
            "rank": (shared.split_text if record["svd_rank"] else shared.rank_text)(record["rank"]),
            "parameters": f"{record['n_parameters']:,}",
            "error": shared.percent(record["relative_error"]),
            "seconds": f"{record['seconds']:.2f}",
            "SVD error": shared.percent(record["svd_error"]),
            "SVD seconds": f"{record['svd_seconds']:.2f}",
            "r*": str(record["equivalent_rank"]),
            "q*": f"{record['gain']:+.0%}",
            "better": _winner(record["relative_error"], record["svd_error"]),
        }
        for record in records
    ]
    return f"{shared.table(rows)}\n{LEGEND}"


def _winner(error: float, svd_error: float) -> str:
    if abs(error - svd_error) <= 1e-4 * svd_error + 1e-9:
        return "neither"
    return "Hadamard" if error < svd_error else "SVD"


def compare(given: Namespace) -> None:
    if not (given.rank or given.svd_rank):
        raise UsageError("give the sizes to try, with --svd-rank or --rank (see hadamard compare --help)")
    shared.check_plot(given)
    source = shared.read_input(given)
    first = next(iter(source.bands.values()))
    if is_dask_array(first):
        raise ValueError("compare needs the matrix in memory; save a part of it as .npy")
    for rank in given.rank:
        check_rank(rank, min(first.shape))
    for size in given.svd_rank:
        check_range("svd_rank", size, 1, min(first.shape))
    sizes = [{"rank": rank} for rank in given.rank] + [{"svd_rank": size} for size in given.svd_rank]
    arguments = shared.run_arguments(given) | shared.solver_arguments(given, len(source.bands))
    fits: dict[str, list[Decomposition]] = {band: [] for band in source.bands}
    records = []
    try:
        for size, method, (band, X) in itertools.product(sizes, given.method, source.bands.items()):
            fit, record = measure(band, X, method=method, **size, **arguments)
            fits[band].append(fit)
            records.append(record)
    finally:  # what was measured before a failure or Ctrl-C is still worth having
        if records:
            summary = {
                "file": str(given.input),
                "shape": first.shape,
                "results": records,
                "notes": source.notes,
            }
            shared.report(given, summary, text_of(records))
    if given.plot:
        figure, axes = plot._subplots(1, len(fits), figsize=(1.4 + 5 * len(fits), 4))
        for ax, (band, X) in zip(np.atleast_1d(axes), source.bands.items(), strict=True):
            plot.against_svd(X, fits[band], ax=ax)
            ax.set_title(band)
        shared.save_plot(figure, given.plot)
