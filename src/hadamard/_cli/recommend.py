"""hadamard recommend."""

import dataclasses
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._api.recommender import HadamardRecommender
from hadamard._api.watching import Interrupted
from hadamard._cli import shared
from hadamard._cli.parser import UsageError
from hadamard._files import formats
from hadamard._files.source import Source
from hadamard._files.text import writer
from hadamard._saved import recommenders
from hadamard._saved.archive import Archive
from hadamard._storage.arrays import canonical_csr
from hadamard._support.atomic import atomic_write
from hadamard._support.labels import Labels
from hadamard._support.types import Array

FITTING = "rank", "svd_rank", "weight", "ridge", "effort", "bits"
USERS_AT_ONCE = 20_000


@dataclasses.dataclass
class _Model:
    recommender: HadamardRecommender
    seen: sp.csr_array | None
    description: dict[str, Any]

    def __post_init__(self) -> None:
        named = zip(Source({}, self.description).labels, self.recommender.decomposition_.shape, strict=True)
        self.users, self.items = (names or list(map(str, range(length))) for names, length in named)

    def positions(self, wanted: list[str]) -> Array:
        found = Labels(self.users).positions(wanted)
        if (found < 0).any():
            raise ValueError(
                f"there is no user {wanted[int(found.argmin())]!r}; "
                f"the users are {', '.join(self.users[:3])} and so on"
            )
        return found

    def lists(self, users: Array, count: int) -> Iterator[tuple[str, int, str, float]]:
        """The user, the place, the item and the score."""
        for first in range(0, len(users), USERS_AT_ONCE):
            part = users[first : first + USERS_AT_ONCE]
            seen = None if self.seen is None else self.seen[part]
            ids, scores = self.recommender.recommend(
                part, seen, min(count, len(self.items)), seen is not None
            )
            for row, place in zip(*np.nonzero(ids >= 0), strict=True):
                yield (
                    self.users[part[row]],
                    int(place) + 1,
                    self.items[ids[row, place]],
                    float(scores[row, place]),
                )


def _loaded(given: Namespace) -> _Model:
    if flags := [name for name in FITTING if getattr(given, name) is not None]:
        raise UsageError(f"--{flags[0].replace('_', '-')} is for fitting, and {given.input} is a saved model")
    file = Archive(given.input)
    if file.kind != recommenders.KIND:
        raise ValueError(f"{given.input} holds a {file.kind}, and not a recommender")
    saved = recommenders.read(file)
    if saved.seen is None:
        shared.tell("this model was saved without its users' items, so those are not left out")
    return _Model(HadamardRecommender._of(saved), saved.seen, file.source)


def _fitted(given: Namespace) -> tuple[_Model, bool]:
    """And whether it was interrupted."""
    # Events that repeat add up, and an empty cell is an item that the user has not touched.
    source = shared.read_input(
        given, expects_entries=True, duplicates=given.duplicates or "sum", axes=("user", "item"), missing=True
    )
    X = shared.only_matrix(source, given)
    X = canonical_csr(X if sp.issparse(X) else sp.csr_array(np.asarray(X, float)), observations=False)
    if (gaps := np.isnan(X.data)).any():
        X.data[gaps] = 0
        X.eliminate_zeros()
    settings = {name: value for name in FITTING if (value := getattr(given, name)) is not None}
    recommender = HadamardRecommender(**settings, random_state=given.seed, n_threads=given.threads)
    try:
        recommender.fit(X, show_progress=sys.stderr.isatty())
    except Interrupted:
        return _Model(recommender, X, source.description), True
    return _Model(recommender, X, source.description), False


def recommend(given: Namespace) -> None:
    output, is_saved, lists = given.output, shared.is_saved_model(given.input), given.users or given.all
    if not lists and (is_saved or not output):
        raise UsageError("say for whom with --users or --all, or save a new model with -o MODEL.npz")
    if output:
        tables = list(formats.TABLE_DELIMITERS) if lists else []
        shared.check_output(output, tables + [".npz"] * (not is_saved), given)
    saves = output and output.suffix.lower() == ".npz"
    model, interrupted = (_loaded(given), False) if is_saved else _fitted(given)
    if saves:
        recommenders.save(model.recommender._saved()._replace(seen=model.seen), model.description, output)
    if interrupted and saves:
        shared.tell(f"saved the best model so far to {output}")
        raise KeyboardInterrupt
    record, text = shared.describe_recommender(model.recommender)
    text = f"{output}: {text}" if saves else text
    if lists:
        users = np.arange(len(model.users)) if given.all else model.positions(given.users)
        names, found = ("user", "place", "item", "score"), model.lists(users, given.top)
        if output and not saves:
            with atomic_write(output) as file:
                writer.write_rows(
                    file,
                    formats.TABLE_DELIMITERS[output.suffix.lower()],
                    names,
                    found,
                    model.users + model.items,
                )
            text = f"{output}: up to {given.top} items for each of {len(users):,} users, from {text}"
        else:
            record["recommendations"] = rows = [dict(zip(names, row, strict=True)) for row in found]
            cells = [
                {name: f"{x:.4f}" if name == "score" else str(x) for name, x in row.items()} for row in rows
            ]
            text = f"{text}\n{shared.table(cells) if cells else 'no item is left to recommend'}"
    shared.report(given, record | {"file": output and str(output)}, text)
    if interrupted:
        raise KeyboardInterrupt
