"""The paper's block methods from the plain twins of their steps. Each yields its errors."""

import numpy as np
import twins


class Extrapolation:
    """Algorithm 3 of Gillis et al. Beta grows with each step that descends, and otherwise shrinks."""

    def __init__(self, beta, limit=np.inf):
        self.beta, self.successful, self.ceiling, self.limit = beta, beta, min(1, limit), limit

    def __call__(self, new, old):
        return new.like((1 + self.beta) * new.values - self.beta * old.values)

    def learn(self, descended):
        if descended:
            self.successful, self.beta = self.beta, min(1.05 * self.beta, self.ceiling)
            self.ceiling = min(1.01 * self.ceiling, self.limit)
        else:
            self.ceiling, self.beta = self.successful, self.beta / 1.5


def _error(X, W, H):
    return np.linalg.norm(X - twins.model(W, H))


def _descended(X, side, other, method):
    lengths = np.linalg.norm(other.values, axis=0)
    side, other = side.like(side.values * lengths), other.like(other.values / lengths)
    step = 0.95 / np.linalg.norm(twins.expand(other), 2) ** 2
    for _ in range(2):
        if method == "manbcd":
            side = twins.flow(X, side, other, step)
        else:
            moved = twins.expand(side) - step * (twins.model(side, other) - X) @ twins.expand(other)
            side = twins.project(moved, side.ranks)
    return side.like(side.values / lengths)


def _two_block(X, W, H, method):
    ahead, W_from, H_from = Extrapolation(0.25 if method == "manbcd" else 0), W, H
    while True:
        yield _error(X, W, H)
        new_W = _descended(X, W_from, H_from, method)
        new_H = _descended(X.T, H_from, ahead(new_W, W), method)
        if descended := _error(X, new_W, new_H) < _error(X, W, H):
            W_from, H_from, W, H = ahead(new_W, W), ahead(new_H, H), new_W, new_H
        else:
            W_from, H_from = W, H
        ahead.learn(descended)


def _bcd(X, W, H):
    ahead = Extrapolation(0.75, limit=0.995)
    while True:
        yield _error(X, W, H)
        new_W, new_H = W, H
        for which in 1, 0:
            new_H = ahead(twins.solve_factor(X.T, new_H, new_W, which), new_H)
            new_W = ahead(twins.solve_factor(X, new_W, new_H, which), new_W)
        if descended := _error(X, new_W, new_H) < _error(X, W, H):
            W, H = new_W, new_H
        ahead.learn(descended)


def errors(method, X, W, H):
    """For X of unit norm. projBCD runs without extrapolation, as in the authors' traces."""
    return _bcd(X, W, H) if method == "bcd" else _two_block(X, W, H, method)
