"""The entries that hold one fit, in each version of the saved format."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hadamard._core.side import Side
from hadamard._model import archive
from hadamard._model.archive import Archive
from hadamard._model.record import History
from hadamard._model.stored import Plain, Stored, whole

WORDS, NUMBERS = ("method", "init", "stop_reason"), ("relative_error", "ridge")


class Saved(NamedTuple):
    W: Stored
    H: Stored
    details: dict[str, Any]

    @property
    def version(self) -> int:
        """The oldest that can hold it."""
        return 1 if len(self.W.ranks) == 2 else 2


def side_state(W: Stored, H: Stored) -> list[Any]:
    return [list(whole(side)) for side in (W, H)]


def sides_from_state(state: list[Any]) -> tuple[Stored, Stored]:
    return Plain(state[0]), Plain(state[1])


def _entries(fit: Saved, version: int) -> dict[str, Any]:
    W, H, details = whole(fit.W), whole(fit.H), fit.details
    if version == 1:
        entries: dict[str, Any] = {"W1": W[0], "H1": H[0], "W2": W[1], "H2": H[1]}
    else:  # under new names, so that a reader of version 1 fails and does not misread
        entries = {"ranks": fit.W.ranks, "W": np.hstack(W), "H": np.hstack(H)}
    entries |= {name: details[name] for name in (*WORDS, *NUMBERS)}
    entries |= {"history_errors": details["history"].errors, "history_seconds": details["history"].seconds}
    return entries | {"missing": details["missing"] or "", "scale": details["_scale"]}


def save(bands: Mapping[str, Saved], source: Mapping[str, Any], path: archive.Path) -> None:
    version = max(fit.version for fit in bands.values())
    archive.write(path, version, {band: _entries(fit, version) for band, fit in bands.items()}, source)


def _read_sides(file: Archive, prefix: str) -> tuple[Plain, Plain]:
    if file.version == 1:
        W, H = (Plain([file.array(f"{prefix}{side}{k}", "f", 2) for k in (1, 2)]) for side in "WH")
        sound = W.ranks == H.ranks and all(len(side.factors[1]) == len(side) for side in (W, H))
    else:
        ranks = tuple(file.array(prefix + "ranks", "iu", 1).tolist())
        joined = [Side(file.array(prefix + side, "f", 2), ranks) for side in "WH"]
        sound = bool(ranks) and min(ranks) > 0 and all(side.values.shape[1] == sum(ranks) for side in joined)
        W, H = map(Plain.of, joined)
    if not sound or 0 in (len(W), len(H), *W.ranks):
        raise file.damaged("the shapes of its factors do not match")
    return W, H


def read(file: Archive, band: str) -> Saved:
    prefix = archive.prefix_of(band)
    W, H = _read_sides(file, prefix)
    details = {name: file.scalar(prefix + name, "U") for name in WORDS}
    details |= {name: file.scalar(prefix + name, "f") for name in NUMBERS}
    details["history"] = History(
        *(file.array(f"{prefix}history_{name}", "f", 1) for name in ("errors", "seconds"))
    )
    details["missing"], details["_scale"] = (
        file.scalar(prefix + "missing", "U") or None,
        file.scalar(prefix + "scale", "f"),
    )
    return Saved(W, H, details)
