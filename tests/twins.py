"""Plain NumPy versions of the kernels, written from the definitions with none of their shortcuts."""

import numpy as np


def face_split(A, B):
    return np.einsum("ia,ib->iab", A, B).reshape(len(A), -1)


def expand(side, r1):
    return face_split(side[:, :r1], side[:, r1:])


def model(W, H, r1):
    return (W[:, :r1] @ H[:, :r1].T) * (W[:, r1:] @ H[:, r1:].T)


def gram(side, r1):
    def distinct(U):
        a, c = np.triu_indices(U.shape[1])
        return U[:, a] * U[:, c]

    return distinct(side[:, :r1]).T @ distinct(side[:, r1:])


def solve_factor(X, W, H, r1, second, ridge=0.0, observed=None):
    solved, fixed = (slice(r1, None), slice(r1)) if second else (slice(r1), slice(r1, None))
    W = W.copy()
    for i, row in enumerate(W):
        seen = slice(None) if observed is None else observed[i]
        design = (H[seen, fixed] @ row[fixed])[:, None] * H[seen, solved]
        penalty = np.sqrt(ridge) * np.linalg.norm(row[fixed]) * np.eye(design.shape[1])
        target = np.concatenate([X[i, seen], np.zeros(len(penalty))])
        row[solved] = np.linalg.lstsq(np.vstack([design, penalty]), target, rcond=None)[0]
    return W


def alternate(X, W, H, r1, ridge=0.0, repeats=1, observed=None):
    for second in [False, True] * repeats:
        W = solve_factor(X, W, H, r1, second, ridge, observed)
    return W


def project(A, r1):
    U, s, Vt = np.linalg.svd(A.reshape(len(A), r1, -1))
    return np.hstack([U[:, :, 0], Vt[:, 0]]) * np.sqrt(s[:, :1])


def flow(X, W, H, r1, step):
    gradients = (model(W, H, r1) - X) @ expand(H, r1)
    W = W.copy()
    for row, G in zip(W, gradients.reshape(len(W), r1, -1), strict=True):
        mu, nu = np.linalg.norm(row[:r1]), np.linalg.norm(row[r1:])
        x, y, rho = row[:r1] / mu, row[r1:] / nu, mu * nu
        theta = x @ G @ y
        h = min(step, 0.95 * rho / theta) if theta > 0 else step
        omega = np.sqrt(1 - theta * h / rho)
        row[:r1] = mu * omega * (x + h / (rho * omega**2) * (theta * x - G @ y))
        row[r1:] = nu * omega * (y + h / (rho * omega**2) * (theta * y - G.T @ x))
    return W


def gradient(X, W, H, r1):
    X1, X2 = W[:, :r1] @ H[:, :r1].T, W[:, r1:] @ H[:, r1:].T
    E = X1 * X2 - X
    return np.block([
        [(E * X2) @ H[:, :r1], (E * X1) @ H[:, r1:]],
        [(E * X2).T @ W[:, :r1], (E * X1).T @ W[:, r1:]],
    ])  # fmt: skip


def relative_error(X, fit, observed=True):
    X = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
    W1, H1, W2, H2 = (np.asarray(F, dtype=float) for F in (fit.W1, fit.H1, fit.W2, fit.H2))
    residual = np.where(observed, X - (W1 @ H1.T) * (W2 @ H2.T), 0)
    return np.linalg.norm(residual) / (np.linalg.norm(np.where(observed, X, 0)) or 1)


def svd_error(X, rank):
    s = np.linalg.svd(X.toarray() if hasattr(X, "toarray") else X, compute_uv=False)
    return np.linalg.norm(s[rank:]) / np.linalg.norm(s)
