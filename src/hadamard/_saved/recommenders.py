"""What a recommender is made of, and its entries in version 5 of the saved format."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from hadamard._objectives.feedback import Confidence
from hadamard._saved import archive, fits
from hadamard._storage.arrays import canonical_csr

VERSION, KIND = 5, "recommender"


class Learnt(NamedTuple):
    """All that a fit gives but its factors."""

    confidence: Confidence
    ridge: float  # on X as zeros and ones
    power: float  # of 1 + an item's likes, which is folded into its row of H
    holdout_ndcg: float
    popular_ndcg: float
    fitted_shape: tuple[int, int]  # before any users or items were added


class Saved(NamedTuple):
    fit: fits.Saved
    learnt: Learnt
    settings: dict[str, Any]  # the constructor's
    seen: sp.csr_array | None = None  # each user's items, which the command line keeps


def save(saved: Saved, source: Mapping[str, Any], path: archive.Path) -> None:
    confidence, *numbers, shape = saved.learnt
    entries = fits.entries_of(saved.fit, VERSION) | {
        "kind": KIND,
        "settings": np.bytes_(json.dumps(saved.settings, default=lambda value: np.asarray(value).tolist())),
        "learnt": np.array([confidence.mean, confidence.extra, *numbers]),
        "fitted_shape": shape,
        "user_likes": confidence.likes[0],
        "item_likes": confidence.likes[1],
    }
    if saved.seen is not None:
        entries |= {"seen_starts": saved.seen.indptr, "seen_items": saved.seen.indices}
    archive.write(path, VERSION, {archive.WHOLE: entries}, source)


def _seen(file: archive.Archive, shape: tuple[int, int]) -> sp.csr_array:
    items, starts = file.array("seen_items", "i", 1), file.array("seen_starts", "i", 1)
    try:
        return canonical_csr(sp.csr_array((np.ones(len(items), np.float32), items, starts), shape), False)
    except ValueError as error:
        raise file.damaged(str(error)) from None


def read(file: archive.Archive) -> Saved:
    fit, numbers = fits.read(file, archive.WHOLE), file.array("learnt", "f", 1, finite=False).tolist()
    likes = file.array("user_likes", "i", 1), file.array("item_likes", "i", 1)
    shape, fitted = (len(fit.W), len(fit.H)), tuple(file.array("fitted_shape", "i", 1).tolist())
    is_sound = (
        len(numbers) == 6 and all(map(math.isfinite, numbers[:4])) and numbers[0] > 0 and len(fitted) == 2
    )
    if not is_sound or tuple(map(len, likes)) != shape or min(each.min() for each in likes) < 0:
        raise file.damaged("its likes or its learnt settings do not go with its factors")
    learnt = Learnt(Confidence(likes, *numbers[:2]), *numbers[2:], fitted)  # type: ignore[call-arg]
    return Saved(
        fit, learnt, file.json("settings"), _seen(file, shape) if "seen_items" in file.arrays else None
    )
