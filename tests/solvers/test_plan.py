"""The default method's plan, without taking a step."""

import itertools
import math

import numpy as np
import pytest
import samples
import twins

from hadamard._api.fitting import Request, problem_for
from hadamard._core.side import Side
from hadamard._objectives.losses import objective_for
from hadamard._solvers.auto.plan import Plan, hoped_loss
from hadamard._solvers.problem import Budget
from hadamard._solvers.starts import choice, graded
from hadamard._storage.sketches import Sketches
from hadamard._support import constants
from hadamard._support.constants import EFFORTS

SPARSE, DENSE = samples.sparse_counts(400, 500, mean=0.1), samples.noise(200, 150)


def plan_for(X, rank=4, effort="default", svd_rank=None, **more):
    request = Request(rank, svd_rank, Budget(), EFFORTS[effort], np.random.default_rng(0), **more)
    problem = problem_for(objective_for("squared", X, None, None, 1, has_svd_rank=bool(svd_rank)), request)
    return Plan(problem, None, problem.sketches)


@pytest.mark.parametrize("X", [SPARSE, DENSE], ids=["sparse", "dense"])
def test_the_allowance_grows_with_the_effort_and_with_a_choice_of_split(X):
    quick, default, thorough = (plan_for(X, effort=effort).allowance((4, 4)) for effort in EFFORTS)
    assert 5 * quick < default < thorough / 5
    assert plan_for(X, None, svd_rank=8).allowance((4, 4)) == pytest.approx(
        constants.SPLIT_ALLOWANCE * default
    )


def test_a_tiny_problem_gets_little():
    assert plan_for(samples.noise(10, 10)).allowance((4, 4)) < plan_for(DENSE).allowance((4, 4)) / 5


def test_a_photograph_is_granted_more_steps_than_noise_of_its_size():
    photograph, noise = plan_for(samples.photograph(), 12), plan_for(samples.noise(128, 128), 12)
    granted = EFFORTS["default"].granted_gradients * photograph.objective.step_work((12, 12))
    assert photograph.allowance((12, 12)) == pytest.approx(granted)
    assert noise.allowance((12, 12)) < granted


def test_a_sparse_descent_fills_its_work_within_the_efforts_bounds():
    plan, effort = plan_for(SPARSE), EFFORTS["default"]
    work = 100.5 * plan.objective.sweep_work((4, 4))
    lengths = [plan.first((4, 4), each).sweeps for each in (0, work, math.inf)]
    assert lengths == [effort.fewest_sweeps, 100, effort.most_sweeps]
    assert plan.first((4, 4), work).gradients == 0
    assert plan.work_of(plan.trial((4, 4), work / 2)) == pytest.approx(work / 2, rel=0.02)


def test_dense_descents_sweep_unless_the_ranks_make_that_dear():
    small, large = (plan_for(DENSE, rank).first((rank, rank), 1) for rank in (4, 60))
    assert 0 < small.sweeps < small.gradients < large.gradients
    assert large.sweeps == 0


def test_the_first_ridge_follows_the_spectrum():
    sigma = np.linalg.svd(X := samples.photograph(), compute_uv=False) / np.linalg.norm(X)
    expected = constants.FIRST_RIDGE * sigma[7] * np.linalg.norm(sigma[8:])
    assert plan_for(X).first((4, 4), 1).ridge == pytest.approx(expected, rel=0.05)


def test_starts():
    assert plan_for(samples.photograph()).first((4, 4), 1).start is graded.graded
    assert plan_for(DENSE).first((4, 4), 1).start is choice.automatic


@pytest.mark.parametrize(("start", "fresh"), [("auto", 3), ("svd", 0)])
def test_later_descents_keep_to_the_users_start(start, fresh):
    plan = plan_for(DENSE, start=start)
    first = plan.first((4, 4), 1)
    later = list(itertools.islice(plan.in_turn([first], False), 1, 1 + 3 * (len(constants.WARM_RIDGES) + 1)))
    assert sum(descent.start is not None for descent in later) == fresh
    assert later[0].start is None and first.ridge < later[0].ridge < plan.sigma


@pytest.mark.parametrize("noise", [0, 0.01])
def test_only_a_matrix_of_the_products_rank_raises_hopes(noise):
    X = samples.exact(60, 50, 3, signed=True)
    X += noise * X.std() * samples.noise(60, 50)
    low, own, high = (hoped_loss(plan_for(X, r).problem, (r, r)) for r in (2, 3, 4))
    assert low == high == math.inf
    assert noise**2 < own < 2 * noise**2 + 1e-13


@pytest.mark.parametrize("is_wide", [False, True])
def test_a_fit_of_sampled_rows_lifts_to_all_of_them(is_wide):
    W1, H1, W2, H2 = samples.factors(8000, 80, 3, 3)
    W1 *= np.random.default_rng(1).exponential(size=(8000, 1))
    factors = (H1, W1, H2, W2) if is_wide else (W1, H1, W2, H2)
    X = samples.product(*factors)
    objective, root = plan_for(X, 3).objective, np.linalg.norm(X) ** 0.25
    surrogate = objective.surrogate(Sketches(objective.X, 6, np.random.default_rng(0), np.float32), (3, 3), 0)
    assert max(surrogate.objective.X.shape) <= 6 * constants.SAMPLED_ROWS + 1
    sides = surrogate.restrict(*(Side.join([F / root for F in factors[k::2]]) for k in (0, 1)))
    step = surrogate.objective.evaluate(*sides)
    assert step.loss < 1e-12
    assert surrogate.lift(step).loss ** 0.5 < twins.svd_error(X, 6)
