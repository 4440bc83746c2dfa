"""Plain NumPy versions of the kernels, written from the definitions with none of their shortcuts."""

import functools

import numpy as np
import scipy.special

from hadamard._core.side import Side


def face_split(A, B):
    return np.einsum("ia,ib->iab", A, B).reshape(len(A), -1)


def expand(side):
    return functools.reduce(face_split, side.factors)


def terms(W, H):
    return [A @ B.T for A, B in zip(W.factors, H.factors, strict=True)]


def model(W, H):
    return np.prod(terms(W, H), axis=0)


def gram(side):
    def distinct(U):
        a, c = np.triu_indices(U.shape[1])
        return U[:, a] * U[:, c]

    *others, last = map(distinct, side.factors)
    total = functools.reduce(face_split, others, np.ones((len(side), 1))).T @ last
    return total.reshape([r * (r + 1) // 2 for r in side.ranks if r > 1] or [1])


def design(W, H, which):
    """Row i of the model is the first [i] times row i of the factor. The second is the others' lengths."""
    weights, lengths = np.ones((len(W), len(H))), np.ones(len(W))
    for k, (A, B) in enumerate(zip(W.factors, H.factors, strict=True)):
        if k != which:
            weights, lengths = weights * (A @ B.T), lengths * np.linalg.norm(A, axis=1)
    return weights[:, :, None] * H.factors[which], lengths


def solve_factor(X, W, H, which, ridge=0.0, weights=None):
    """Least squares for all rows at once, from the QR decomposition of the design beside its target."""
    A, lengths = design(W, H, which)
    rank = W.ranks[which]
    equations = np.dstack([A, X]) * (1 if weights is None else np.sqrt(weights, dtype=float)[:, :, None])
    penalty = np.sqrt(ridge) * lengths[:, None, None] * np.eye(rank, rank + 1)
    R = np.linalg.qr(np.hstack([equations, penalty]), mode="r")
    W = W.like(W.values.copy())
    W.factors[which][:] = (np.linalg.pinv(R[..., :-1], 1e-13) @ R[..., -1:])[..., 0]
    return W


def alternate(X, W, H, ridge=0.0, repeats=1, weights=None):
    for which in [*range(len(W.ranks))] * repeats:
        W = solve_factor(X, W, H, which, ridge, weights)
    return W


def project(A, ranks):
    U, s, Vt = np.linalg.svd(A.reshape(len(A), *ranks))
    return Side(np.hstack([U[:, :, 0], Vt[:, 0]]) * np.sqrt(s[:, :1]), ranks)


def flow(X, W, H, step):
    gradients = (model(W, H) - X) @ expand(H)
    W = W.like(W.values.copy())
    for u, v, G in zip(*W.factors, gradients.reshape(len(W), *W.ranks), strict=True):
        mu, nu = np.linalg.norm(u), np.linalg.norm(v)
        x, y, rho = u / mu, v / nu, mu * nu
        theta = x @ G @ y
        h = min(step, 0.95 * rho / theta) if theta > 0 else step
        omega = np.sqrt(1 - theta * h / rho)
        u[:] = mu * omega * (x + h / (rho * omega**2) * (theta * x - G @ y))
        v[:] = nu * omega * (y + h / (rho * omega**2) * (theta * y - G.T @ x))
    return W


def gradient(X, W, H, weights=1):
    each, E = terms(W, H), weights * (model(W, H) - X)
    weighted = [np.prod([E, *each[:k], *each[k + 1 :]], axis=0) for k in range(len(each))]
    return np.block([
        [G @ F for G, F in zip(weighted, H.factors, strict=True)],
        [G.T @ F for G, F in zip(weighted, W.factors, strict=True)],
    ])  # fmt: skip


def deviance(X, Y, known=1):
    return 2 * np.sum(known * (scipy.special.xlogy(X, X) - scipy.special.xlogy(X, Y) - X + Y))


def unevenness(side):
    return -sum(
        np.log(F.shape[1] * F / F.sum(axis=1, keepdims=True)).mean(axis=1).sum() for F in side.factors
    )


def em_update(X, W, H, prior=0.0, known=None):
    W, mask = W.like(W.values.copy()), np.ones(X.shape) if known is None else known
    for which, (U, V) in enumerate(zip(W.factors, H.factors, strict=True)):
        counts = U * ((mask * X / (U @ V.T)) @ V)
        exposure = np.einsum("ij,ija->ia", mask, design(W, H, which)[0])
        total = np.maximum(counts.sum(axis=1, keepdims=True), 1e-12)
        U[:] = (counts + prior / U.shape[1] + 1e-40) / (exposure + prior / U.sum(axis=1, keepdims=True))
        U *= total / np.sum(U * exposure, axis=1, keepdims=True)
    return W


def perplexity(X, Y):
    return np.exp(-np.sum(scipy.special.xlogy(X, Y / Y.sum(axis=1, keepdims=True))) / X.sum())


def matrix_of(fit):
    return np.prod([np.asarray(W, float) @ np.asarray(H, float).T for W, H in fit.factors], axis=0)


def relative_error(X, fit, weights=1):
    X = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
    roots, X = np.sqrt(weights, dtype=float), np.where(np.greater(weights, 0), X, 0)
    return np.linalg.norm(roots * (X - matrix_of(fit))) / (np.linalg.norm(roots * X) or 1)


def svd_error(X, rank):
    s = np.linalg.svd(X.toarray() if hasattr(X, "toarray") else X, compute_uv=False)
    return np.linalg.norm(s[rank:]) / np.linalg.norm(s)
