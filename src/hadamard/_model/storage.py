"""The saved format, which docs/format.md describes."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from hadamard._model.decomposition import Decomposition, History
from hadamard._support.atomic import atomic_write
from hadamard._support.npz import read_npz
from hadamard._support.types import Array

FORMAT = "hadamard"
FORMAT_VERSION = 1
WHOLE = ""  # the band name of a matrix that has no bands

Path = str | os.PathLike[str]


def _fields(fit: Decomposition) -> dict[str, Any]:
    return {
        **{"W1": fit.W1, "H1": fit.H1, "W2": fit.W2, "H2": fit.H2},
        "relative_error": fit.relative_error,
        "method": fit.method,
        "init": fit.init,
        "stop_reason": fit.stop_reason,
        "history_errors": fit.history.errors,
        "history_seconds": fit.history.seconds,
        "ridge": fit.ridge,
        "missing": fit.missing or "",
        "scale": fit._scale,
    }


def _prefix(band: str) -> str:
    return f"{band}/" if band else ""


def save_bands(bands: Mapping[str, Decomposition], source: Mapping[str, Any], path: Path) -> None:
    arrays: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
    arrays |= {"bands": list(bands), "source": json.dumps(source)}
    for band, fit in bands.items():
        arrays |= {_prefix(band) + name: value for name, value in _fields(fit).items()}
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def save(fit: Decomposition, path: Path) -> None:
    save_bands({WHOLE: fit}, {}, path)


class _Contents:
    def __init__(self, path: Path) -> None:
        self.path, self.arrays = path, read_npz(path)

    def damaged(self, reason: str) -> ValueError:
        return ValueError(f"{self.path} is damaged: {reason}")

    def array(self, name: str, kind: str, ndim: int) -> Array:
        array = self.arrays.get(name)
        if array is None or array.dtype.kind not in kind or array.ndim != ndim:
            raise self.damaged(f"its entry {name} is missing or of the wrong type")
        if kind == "f" and not np.isfinite(array).all():
            raise self.damaged(f"its entry {name} is not finite")
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    def scalar(self, name: str, kind: str) -> Any:
        return self.array(name, kind, 0).item()

    def fit(self, prefix: str) -> Decomposition:
        W1, H1, W2, H2 = (self.array(prefix + name, "f", 2) for name in ("W1", "H1", "W2", "H2"))
        (m, r1), (n, r2) = W1.shape, H2.shape
        if H1.shape != (n, r1) or W2.shape != (m, r2) or 0 in (m, n, r1, r2):
            raise self.damaged("the shapes of its factors do not match")
        history = History(*(self.array(f"{prefix}history_{name}", "f", 1) for name in ("errors", "seconds")))
        words = {name: self.scalar(prefix + name, "U") for name in ("method", "init", "stop_reason")}
        numbers = {name: self.scalar(prefix + name, "f") for name in ("relative_error", "ridge")}
        missing, scale = self.scalar(prefix + "missing", "U") or None, self.scalar(prefix + "scale", "f")
        return Decomposition(
            W1, H1, W2, H2, history=history, missing=missing, _scale=scale, **words, **numbers
        )


def load_bands(path: Path) -> tuple[dict[str, Decomposition], dict[str, Any]]:
    contents = _Contents(path)
    if str(contents.arrays.get("format")) != FORMAT:
        raise ValueError(f"{path} is a .npz file, but not a saved Hadamard decomposition")
    version = contents.scalar("format_version", "iu")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}; upgrade hadamard"
        )
    bands = {band: contents.fit(_prefix(band)) for band in contents.array("bands", "U", 1).tolist()}
    try:
        source = json.loads(contents.scalar("source", "U"))
    except json.JSONDecodeError:
        source = None
    if version < 1 or not isinstance(source, dict) or len({fit.shape for fit in bands.values()}) != 1:
        raise contents.damaged("its version, bands or source make no sense")
    return bands, source


def load(path: Path, band: str | None = None) -> Decomposition:
    """Read a file written by `Decomposition.save` or by `hadamard fit`.

    The file of a colour image holds one fit for each band, such as "R", "G" and "B": name one.
    """
    bands, _ = load_bands(path)
    if band is None and len(bands) == 1:
        return next(iter(bands.values()))
    if band is None or band not in bands:
        held = (
            f"the bands {', '.join(bands)}; choose one with band="
            if len(bands) > 1
            else "no bands; omit band"
        )
        raise ValueError(f"{path} holds {held}")
    return bands[band]
