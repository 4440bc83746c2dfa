"""
Move a recommender over from implicit
=====================================

Only the line that makes the model changes, and implicit's own evaluation runs on both. The plays here are
made up. Each listener keeps to a genre, a decade and a language, which is the kind of taste that a product
of factors holds well. The manual has results on real data.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from implicit.cpu.als import AlternatingLeastSquares
from implicit.evaluation import ranking_metrics_at_k, train_test_split
from threadpoolctl import threadpool_limits

import hadamard

rng = np.random.default_rng(0)
rates = np.prod(
    [rng.dirichlet([0.2] * 6, 3000)[:, rng.integers(6, size=2000)] + 0.01 for _ in range(3)], axis=0
)
plays = sp.csr_matrix(rng.poisson(40 * rates / rates.sum(axis=1, keepdims=True)), dtype=np.float32)
train, test = train_test_split(plays, random_state=0)


def ndcg(model):
    model.fit(train, show_progress=False)
    return ranking_metrics_at_k(model, train, test, K=20, show_progress=False)["ndcg"]


sizes = [8, 16, 32, 64]
with threadpool_limits(1, "blas"):  # as implicit asks
    theirs = [ndcg(AlternatingLeastSquares(k, regularization=10, alpha=5, random_state=0)) for k in sizes]
ours = [ndcg(hadamard.HadamardRecommender(svd_rank=k)) for k in sizes[:3]]

figure, ax = plt.subplots(layout="constrained")
ax.plot(sizes, theirs, "o-", color="0.5", label="AlternatingLeastSquares")
ax.plot(sizes[:3], ours, "o-", label="HadamardRecommender")
ax.set(xlabel="numbers for each user and item", ylabel="NDCG@20 (higher is better)", xticks=sizes)
legend = ax.legend()
