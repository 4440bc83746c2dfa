"""HadamardRecommender: ranking items from implicit feedback, with the calls of the library implicit."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._api.fitting import Request, problem_for, solved
from hadamard._api.ids import checked_ids, checked_rows
from hadamard._api.watching import Interrupted, Iterate
from hadamard._core.side import Side
from hadamard._factors import algebra, products
from hadamard._factors.grid import Grid
from hadamard._factors.kept import Kept, Plain, whole
from hadamard._factors.packed import Packed
from hadamard._factors.ranking import highest
from hadamard._model.decomposition import Decomposition
from hadamard._objectives.feedback import Confidence, as_feedback, likes_in
from hadamard._objectives.ranking import USUAL_POWER, Ranking, RankingJudge, boosts
from hadamard._saved import recommenders
from hadamard._saved.archive import Archive
from hadamard._saved.recommenders import Learnt
from hadamard._solvers.effort import EFFORTS
from hadamard._solvers.new_rows.fitting import Solver, row_solver
from hadamard._solvers.new_rows.solves import Pace
from hadamard._solvers.problem import Budget, Problem
from hadamard._storage.anywhere import as_storage
from hadamard._support.arguments import (
    check_choice,
    check_integer,
    check_number,
    check_random_state,
    check_range,
)
from hadamard._support.memory import require_memory
from hadamard._support.threads import resolve_threads, serial_blas
from hadamard._support.types import Array, MatrixLike, RankLike

DEFAULT_SIZE = 32
SETTINGS = "rank", "svd_rank", "weight", "ridge", "effort", "bits", "random_state", "n_threads"
# The ridge leaves a row's problem few local minima, so a short race suffices.
FOLD_IN = Pace(nearest_examples=2, fixed_starts=1, race=3, final=8)


def _times_rows(side: Side, scales: Array) -> Side:
    side.factors[0][:] *= scales[:, None]
    return side


class HadamardRecommender:
    """Recommends items from clicks, plays or purchases, in the place of implicit's AlternatingLeastSquares.

    Parameters
    ----------
    rank : int or sequence of int, optional
        The ranks of the factors, as in `hadamard.decompose`.
    svd_rank : int, optional
        The most numbers for each user and item, like implicit's `factors`. It is 32 unless `rank` is given.
    weight : float, optional
        How many unstored entries a stored one counts for on average, from 1 up.
    ridge : float, optional
        The penalty on the factors, like implicit's `regularization`.
    effort : {"quick", "default", "thorough"}
    bits : int, optional
        From 4 to 8: keep the factors at so many bits a number.
    random_state : int, NumPy generator or None
    n_threads : int, optional

    Attributes
    ----------
    decomposition_ : Decomposition
        Its entries are the scores.
    rank_, weight_, ridge_
        As given, or else as chosen by ranking held-out entries.
    popularity_power_ : float
        The scores include this power of one more than each item's number of likes.
    holdout_ndcg_, popular_ndcg_ : float
        NDCG@20 on the held-out entries: of the model, and of recommending the most popular items. They are
        NaN if there was too little to hold out.

    Examples
    --------
    >>> import scipy.sparse as sp, hadamard
    >>> user_items = sp.random(200, 100, 0.1, format="csr", random_state=0)
    >>> model = hadamard.HadamardRecommender(svd_rank=8).fit(user_items, show_progress=False)
    >>> ids, scores = model.recommend(0, user_items[0], N=3)
    >>> ids.shape
    (3,)
    """

    def __init__(
        self,
        rank: RankLike | None = None,
        *,
        svd_rank: int | None = None,
        weight: float | None = None,
        ridge: float | None = None,
        effort: str = "default",
        bits: int | None = None,
        random_state: Any = 0,
        n_threads: int | None = None,
    ) -> None:
        self.rank, self.svd_rank, self.weight, self.ridge = rank, svd_rank, weight, ridge
        self.effort, self.bits, self.random_state, self.n_threads = effort, bits, random_state, n_threads

    def __repr__(self) -> str:
        if "decomposition_" not in vars(self):
            given = (
                f"{name}={getattr(self, name)!r}" for name in SETTINGS[:4] if getattr(self, name) is not None
            )
            return f"HadamardRecommender({', '.join(given)})"
        users, items = self.decomposition_.shape
        return (
            f"<HadamardRecommender of {users} users and {items} items: rank {self.rank_}, "
            f"weight {self.weight_:.3g}, ridge {self.ridge_:.3g}; held-out NDCG@20 {self.holdout_ndcg_:.4f}, "
            f"against {self.popular_ndcg_:.4f} by popularity>"
        )

    def _adopt(self, fit: Decomposition, learnt: Learnt) -> None:
        self.decomposition_, self._learnt, self._solvers = fit, learnt, dict[int, Solver]()
        self.rank_, self.weight_, self.ridge_ = fit.rank, 1 + learnt.confidence.extra, learnt.ridge
        self.popularity_power_ = learnt.power
        self.holdout_ndcg_, self.popular_ndcg_ = learnt.holdout_ndcg, learnt.popular_ndcg

    def _side(self, axis: int) -> Kept:
        if "decomposition_" not in vars(self):
            raise ValueError("this HadamardRecommender is not fitted yet; call fit(user_items) first")
        return self.decomposition_._H if axis else self.decomposition_._W

    def fit(
        self,
        user_items: MatrixLike,
        show_progress: bool = True,
        callback: Callable[[int, float, float], object] | None = None,
    ) -> "HadamardRecommender":
        """Learn from a sparse matrix or Dask array of users by items.

        A stored value is a confidence, such as a raw play count, and a negative one is a known dislike.
        `callback(iteration, seconds, relative_error)` is called after each sweep. On Ctrl-C, the model keeps
        the best fit so far, and `Interrupted` is raised.
        """
        if self.weight is not None and check_number("weight", self.weight) < 1:
            raise ValueError(
                f"weight must be at least 1, which is what an unstored entry weighs; got {self.weight}"
            )
        ridge = None if self.ridge is None else check_number("ridge", self.ridge)
        bits = None if self.bits is None else check_range("bits", self.bits, 4, 8)
        effort, rng = (
            EFFORTS[check_choice("effort", self.effort, EFFORTS)],
            check_random_state(self.random_state),
        )
        size = self.svd_rank if self.svd_rank is None else check_integer("svd_rank", self.svd_rank, least=1)
        request = Request(self.rank, size, Budget(), effort, rng, progress=show_progress)

        def watch(iterate: Iterate) -> None:
            assert callback is not None
            callback(iterate.n_iter - 1, iterate.seconds, iterate.relative_error)

        with serial_blas():
            X = as_storage(user_items, None, resolve_threads(self.n_threads))
            X, confidence = as_feedback(X, None if self.weight is None else self.weight - 1)
            if size is not None or self.rank is None:  # implicit takes more factors than a small matrix needs
                request.svd_rank = min(size or DEFAULT_SIZE, *X.shape)
            request.ridge, request.callback = ridge and ridge / X.norm.value, callback and watch
            request.fixed_dials = frozenset([] if self.weight is None else ["weight"])
            problem = problem_for(Ranking(X, confidence.extra), request)
            try:
                self._keep(solved(problem, request), problem, confidence, bits)
            except Interrupted as stop:
                self._keep(stop.fit, problem, confidence, bits)
                raise Interrupted(self.decomposition_) from None
        return self

    def _keep(self, fit: Decomposition, problem: Problem, confidence: Confidence, bits: int | None) -> None:
        power, ours, popular = USUAL_POWER, math.nan, math.nan
        if (choice := problem.choice) and isinstance(choice.judge, RankingJudge):
            power, ours = choice.judge.best_power(choice.step.W, choice.step.H)
            confidence, popular = (
                confidence._replace(extra=choice.dials["weight"]),
                choice.judge.popular_ndcg(),
            )
        sides = Side.join(whole(fit._W), np.float32), Side.join(whole(fit._H), np.float32)
        _times_rows(sides[1], boosts(confidence.likes[1], power))
        # Under so strong a ridge, no terms cancel, and each number can be rounded by itself.
        W, H = (
            Packed.of(Grid.nearest(side, bits), bits, 1.0, side.dtype) if bits else Plain.of(side)
            for side in sides
        )
        learnt = Learnt(
            confidence, fit.ridge * problem.objective.X.norm.value, power, ours, popular, fit.shape
        )
        # A scale of 1 puts the ridge in the unit of X as zeros and ones.
        self._adopt(fit._with(W, H, ridge=learnt.ridge, _scale=1.0), learnt)

    def _rows(self, name: str, given: MatrixLike, height: int, axis: int) -> sp.csr_array:
        return checked_rows(
            name, given, height, (self._learnt.fitted_shape[1 - axis], len(self._side(1 - axis))), axis
        )

    def _folded_in(self, rows: sp.csr_array, axis: int) -> Side:
        """The best factors for these users' rows, or with axis 1 items', with the other side fixed."""
        confidence, ridge, power, *_ = self._learnt
        threads, other = resolve_threads(self.n_threads), self._side(1 - axis)
        if not rows.shape[0]:
            return Side(np.zeros((0, sum(other.ranks)), np.float32), other.ranks)
        with serial_blas():
            if axis not in self._solvers:
                fixed = Side.join(whole(other))
                fixed = fixed if axis else _times_rows(fixed, boosts(confidence.likes[1], -power))
                self._solvers[axis] = row_solver(self._side(axis), fixed, ridge, threads, FOLD_IN)
            side = Side(self._solvers[axis](confidence.weighed(rows, axis, 1.0, threads)), other.ranks)
        return (_times_rows(side, boosts(likes_in(rows), power)) if axis else side).astype(np.float32)

    def _top(
        self, queries: Kept, ids: Array, axis: int, N: int, choices: dict[str, Any], **more: Any
    ) -> tuple[Array, Array]:
        """Among users, or with axis 1 items. `choices` has those to leave out, then those to keep to."""
        targets, N = more.pop("targets", self._side(axis)), check_integer("N", N, least=0)
        left_out, kept = (
            None if given is None else checked_ids(name, given, len(targets))
            for name, given in choices.items()
        )
        candidates = None if kept is None else np.unique(kept)
        N = N if candidates is None else min(N, len(candidates))
        if left_out is not None:
            candidates = np.setdiff1d(np.arange(len(targets)) if candidates is None else candidates, left_out)
        require_memory(8.0 * len(ids) * N, f"the top {N} for {len(ids)} ids", "ask for fewer")
        return highest(
            queries, ids, targets, N, resolve_threads(self.n_threads), candidates=candidates, **more
        )

    def recommend(
        self,
        userid: Any,
        user_items: MatrixLike,
        N: int = 10,
        filter_already_liked_items: bool = True,
        filter_items: Any = None,
        recalculate_user: bool = False,
        items: Any = None,
    ) -> tuple[Array, Array]:
        """The N best items for a user, or for each of an array of users.

        Parameters
        ----------
        userid : int or array of int
        user_items : sparse matrix
            A row for each of those users. It may be None if nothing is filtered or recalculated.
        N : int
        filter_already_liked_items : bool
            Leave out the items that the user's row stores, dislikes too.
        filter_items, items : array of int, optional
            Items to leave out, and the only items to choose from.
        recalculate_user : bool
            Work out the user's factors from `user_items`. The id may then be new.

        Returns
        -------
        ids : int32 array
        scores : float32 array
            Best first, with a row for each user of an array. If fewer than N items are left, one user gets a
            shorter answer, and a row of a batch ends in ids of -1 with scores of -inf. A user with no likes
            gets the most popular items, scored by the share of users who like them.
        """
        W = self._side(0)
        users = checked_ids("userid", userid, None if recalculate_user else len(W))
        needs_rows = filter_already_liked_items or recalculate_user
        rows = self._rows("user_items", user_items, len(users), 0) if needs_rows else None
        if recalculate_user:
            W, users = Plain.of(self._folded_in(rows, 0)), np.arange(len(users))
        choices, excluded = (
            {"filter_items": filter_items, "items": items},
            rows if filter_already_liked_items else None,
        )
        ids, scores = self._top(W, users, 1, N, choices, excluded=excluded)
        unscored = np.flatnonzero(~np.any((ids >= 0) & (scores != 0), axis=1))
        if len(cold := unscored[~W.take(users[unscored])[0].any(axis=1)]):
            shares = Plain(
                [(self._learnt.confidence.likes[1] / len(self._side(0))).astype(np.float32)[:, None]]
            )
            more = {"targets": shares, "excluded": None if excluded is None else excluded[cold]}
            ids[cold], scores[cold] = self._top(
                Plain([np.ones((1, 1), np.float32)]), 0 * cold, 1, N, choices, **more
            )
        return _shaped(ids, scores, userid)

    def similar_items(
        self,
        itemid: Any,
        N: int = 10,
        recalculate_item: bool = False,
        item_users: MatrixLike = None,
        filter_items: Any = None,
        items: Any = None,
    ) -> tuple[Array, Array]:
        """The N items whose rows of H have the largest cosine with an item's, which itself comes first.

        The arguments and the results are like those of `recommend`.
        """
        H = self._side(1)
        ids = checked_ids("itemid", itemid, None if recalculate_item else len(H))
        if recalculate_item:
            H, ids = (
                Plain.of(self._folded_in(self._rows("item_users", item_users, len(ids), 1), 1)),
                np.arange(len(ids)),
            )
        choices = {"filter_items": filter_items, "items": items}
        return _shaped(*self._top(H, ids, 1, N, choices, by_cosine=True), itemid)

    def similar_users(
        self, userid: Any, N: int = 10, filter_users: Any = None, users: Any = None
    ) -> tuple[Array, Array]:
        """As `similar_items`, for users."""
        W, choices = self._side(0), {"filter_users": filter_users, "users": users}
        return _shaped(
            *self._top(W, checked_ids("userid", userid, len(W)), 0, N, choices, by_cosine=True), userid
        )

    def _update(self, axis: int, ids: Array, rows: sp.csr_array) -> None:
        sides, learnt = [self._side(0), self._side(1)], self._learnt
        length, likes = max(len(sides[axis]), int(ids.max(initial=-1)) + 1), list(learnt.confidence.likes)
        require_memory(
            8.0 * length * sum(self.rank_), f"a model with an id of {length - 1}", "number the ids from 0"
        )
        sides[axis] = sides[axis].with_rows(ids, self._folded_in(rows, axis), length)
        likes[axis] = np.pad(likes[axis], (0, length - len(likes[axis])))
        likes[axis][ids], solver = likes_in(rows), self._solvers[axis] if len(ids) else None
        confidence = learnt.confidence._replace(likes=(likes[0], likes[1]))
        self._adopt(self.decomposition_._with(*sides), learnt._replace(confidence=confidence))
        self._solvers = {axis: solver} if solver else {}  # the side that it solves against has not changed

    def partial_fit_users(self, userids: Any, user_items: MatrixLike) -> None:
        """Work out these users anew from their rows, with the items fixed. New ids make the model grow."""
        self._side(0)
        ids = checked_ids("userids", userids, None)
        self._update(0, ids, self._rows("user_items", user_items, len(ids), 0))

    def partial_fit_items(self, itemids: Any, item_users: MatrixLike) -> None:
        """As `partial_fit_users`, from a row of users for each item."""
        self._side(1)
        ids = checked_ids("itemids", itemids, None)
        self._update(1, ids, self._rows("item_users", item_users, len(ids), 1))

    def recalculate_user(self, userid: Any, user_items: MatrixLike) -> Array:
        """The rows of `user_factors` that these users would get from `partial_fit_users`."""
        self._side(0)
        rows = self._rows("user_items", user_items, len(checked_ids("userid", userid, None)), 0)
        return algebra.expand(self._folded_in(rows, 0))[0 if np.ndim(userid) == 0 else slice(None)]

    def _multiplied_out(self, axis: int) -> Array:
        side = self._side(axis)
        require_memory(
            8.0 * len(side) * math.prod(side.ranks), "multiplying out the factors", "use recommend()"
        )
        return products.expanded(side)

    @property
    def user_factors(self) -> Array:
        """W, multiplied out on each access, so that the scores are user_factors @ item_factors.T."""
        return self._multiplied_out(0)

    @property
    def item_factors(self) -> Array:
        """H, likewise. Its width is the product of the ranks."""
        return self._multiplied_out(1)

    def _saved(self) -> recommenders.Saved:
        self._side(0)
        settings = {name: getattr(self, name) for name in SETTINGS}
        if not isinstance(self.random_state, int | np.integer):
            settings["random_state"] = None
        return recommenders.Saved(self.decomposition_._saved(), self._learnt, settings)

    @classmethod
    def _of(cls, saved: recommenders.Saved) -> "HadamardRecommender":
        model = cls(**{name: value for name, value in saved.settings.items() if name in SETTINGS})
        model._adopt(Decomposition._of(saved.fit.W, saved.fit.H, **saved.fit.details), saved.learnt)
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file under exactly this name, for `hadamard.load`."""
        recommenders.save(self._saved(), {}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "HadamardRecommender":
        """As `hadamard.load`, but only a recommender."""
        file = Archive(path)
        if file.kind != recommenders.KIND:
            raise ValueError(f"{path} holds a {file.kind}, and not a recommender")
        return cls._of(recommenders.read(file))

    def __getstate__(self) -> dict[str, Any]:
        """Plain values only, since private classes may move."""
        state = {name: getattr(self, name) for name in SETTINGS}
        if "decomposition_" in vars(self):
            state["fitted"] = self.decomposition_, tuple(self._learnt.confidence), self._learnt[1:]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: state[name] for name in SETTINGS})
        if "fitted" in state:
            fit, confidence, rest = state["fitted"]
            self._adopt(fit, Learnt(Confidence(*confidence), *rest))


def _shaped(ids: Array, scores: Array, asked: Any) -> tuple[Array, Array]:
    return (ids[0][ids[0] >= 0], scores[0][ids[0] >= 0]) if np.ndim(asked) == 0 else (ids, scores)
