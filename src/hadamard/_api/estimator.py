"""The scikit-learn transformer."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from hadamard._api.decompose import decompose
from hadamard._api.given_start import Init
from hadamard._core.side import Side
from hadamard._model import products, spectrum
from hadamard._operands import sides
from hadamard._operands.convert import canonical_csr, check_missing
from hadamard._support.arguments import check_choice, check_integer, check_range, check_rank
from hadamard._support.types import Array, MatrixLike, RankLike

FLOATS = [np.float64, np.float32]
FEATURES = "factors", "orthogonal"


def _total_variance(X: MatrixLike, missing: str | None) -> float:
    """The sum of the columns' variances, each over its known entries."""
    if not sp.issparse(X):
        return float(
            np.ma.masked_invalid(X, copy=False).var(axis=0, dtype=float).sum()
            if missing
            else X.var(axis=0, dtype=float).sum()
        )
    stored = np.bincount(X.indices, minlength=X.shape[1])
    counts = np.maximum(stored, 1) if missing else X.shape[0]
    means = np.bincount(X.indices, X.data, X.shape[1]) / counts
    squares = np.bincount(X.indices, (X.data - means[X.indices]) ** 2, X.shape[1])
    return float(np.sum((squares + (0 if missing else counts - stored) * means**2) / counts))


class HadamardDecomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Dimensionality reduction by the Hadamard decomposition, in the place of TruncatedSVD.

    Either kind of features gives X ≈ transform(X) @ components_.

    Parameters
    ----------
    features : {"factors", "orthogonal"}
        "factors" makes a sample the face-splitting product of its factor rows. "orthogonal" projects it on
        the fit's right singular vectors, as TruncatedSVD does, which suits classifiers better.
    n_components : int, optional
        How many orthogonal features to keep; by default all. It does not apply to "factors".
    svd_rank : int, optional
        If set, it decides and `rank` is ignored.

    The other parameters are those of `hadamard.decompose`.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features)
        Formed from the factors on each access. Orthonormal and ordered if the features are orthogonal.
    singular_values_, explained_variance_, explained_variance_ratio_ : arrays of shape (n_components,)
        For orthogonal features only.
    decomposition_ : Decomposition
        The fit to the training data.
    relative_error_ : float
    n_iter_ : int
    """

    __module__ = "hadamard"
    # What an estimator pickled without these has.
    svd_rank: int | None = None
    n_components: int | None = None
    effort, features = "default", "factors"
    _rotation: Array | None = None
    _components: Array | None = None

    def __init__(
        self,
        rank: RankLike = 2,
        *,
        svd_rank: int | None = None,
        effort: str = "default",
        features: str = "factors",
        n_components: int | None = None,
        method: str = "auto",
        init: Init = "auto",
        max_iter: int | None = None,
        max_time: float | None = None,
        tol: float | None = None,
        ridge: float = 0.0,
        missing: str | None = None,
        options: Mapping[str, Any] | None = None,
        random_state: Any = 0,
        n_threads: int | None = None,
    ) -> None:
        self.rank = rank
        self.svd_rank = svd_rank
        self.effort = effort
        self.features = features
        self.n_components = n_components
        self.method = method
        self.init = init
        self.max_iter = max_iter
        self.max_time = max_time
        self.tol = tol
        self.ridge = ridge
        self.missing = missing
        self.options = options
        self.random_state = random_state
        self.n_threads = n_threads

    def _validated(self, X: MatrixLike, reset: bool) -> MatrixLike:
        # scikit-learn's conversions would drop a mask, and trust a sparse matrix's indices.
        missing = check_missing(self.missing)
        if np.ma.is_masked(X):
            X = np.where(X.mask, np.nan, X.data)
        elif sp.issparse(X) and X.ndim == 2 and X.dtype.kind != "c":
            X = canonical_csr(X, observations=missing is not None)
        finite = "allow-nan" if missing == "nan" else True
        return validate_data(
            self, X, accept_sparse="csr", dtype=FLOATS, ensure_all_finite=finite, reset=reset
        )

    def _size(self, shape: tuple[int, int]) -> dict[str, Any]:
        try:
            if self.svd_rank is not None:
                return {"svd_rank": check_range("svd_rank", self.svd_rank, 1, min(shape))}
            return {"rank": check_rank(self.rank, min(shape))}
        except ValueError as error:
            raise ValueError(f"{error}, with n_samples={shape[0]} and n_features={shape[1]}") from None

    def fit(self, X: MatrixLike, y: object = None) -> "HadamardDecomposition":
        X, features = self._validated(X, reset=True), check_choice("features", self.features, FEATURES)
        if self.n_components is not None:
            check_integer("n_components", self.n_components, least=1)
        own = "rank", "svd_rank", "features", "n_components"
        settings = {name: value for name, value in self.get_params(deep=False).items() if name not in own}
        self.decomposition_ = decompose(X, **self._size(X.shape), **settings)
        self.relative_error_ = self.decomposition_.relative_error
        self.n_iter_ = self.decomposition_.n_iter
        for name in (
            "_rotation",
            "_components",
            "singular_values_",
            "explained_variance_",
            "explained_variance_ratio_",
        ):
            self.__dict__.pop(name, None)
        if features == "orthogonal":
            self._find_basis(X)
        return self

    def _find_basis(self, X: MatrixLike) -> None:
        fit = self.decomposition_
        most = spectrum.full_rank(fit._W, fit._H)
        if self.n_components is not None and self.n_components > most:
            raise ValueError(
                f"n_components is {self.n_components}, but this fit of rank {fit.rank} has at most {most}"
            )
        _, sigma, Vt = spectrum.svd(fit._W, fit._H, self.n_components or most)
        self.singular_values_ = sigma.astype(fit.dtype)
        if math.prod(fit.rank) < fit.shape[1]:
            self._rotation = np.linalg.lstsq(self._expanded_columns(), Vt.T, rcond=None)[0]
        # A rotation is no smaller than few columns, and cannot complete the basis if H is short of rank.
        if self._rotation is None or not np.allclose(
            self._rotation.T @ self._expanded_columns().T, Vt, rtol=0, atol=1e-8
        ):
            self._rotation, self._components = None, Vt.astype(fit.dtype)
        self.explained_variance_ = self._project(X).var(axis=0)
        self.explained_variance_ratio_ = self.explained_variance_ / (_total_variance(X, fit.missing) or 1)

    def _expanded_columns(self) -> Array:
        return sides.expand(Side.join(H for _, H in self.decomposition_.factors))

    @property
    def _is_orthogonal(self) -> bool:
        return hasattr(self, "singular_values_")

    @property
    def components_(self) -> Array:
        if self._rotation is not None:
            return (self._expanded_columns() @ self._rotation).astype(self.decomposition_.dtype).T
        return products.expanded(self.decomposition_._H).T if self._components is None else self._components

    @property
    def _n_features_out(self) -> int:
        return len(self.singular_values_) if self._is_orthogonal else math.prod(self.decomposition_.rank)

    def _project(self, X: MatrixLike) -> Array:
        fit = self.decomposition_
        rows = fit.transform(X, n_threads=self.n_threads) if fit.missing else X
        return np.asarray(rows @ self.components_.T)

    def transform(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        if self._is_orthogonal:
            return self._project(X)
        return products.expanded(self.decomposition_.transform(X, n_threads=self.n_threads)._W)

    def inverse_transform(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        X = check_array(X, dtype=FLOATS)
        if X.shape[1] != self._n_features_out:
            raise ValueError(f"X has {X.shape[1]} features, but transform gives {self._n_features_out}")
        return X @ self.components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        missing = str(self.missing).lower()
        tags.input_tags.sparse, tags.input_tags.allow_nan = missing != "nan", missing == "nan"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.non_deterministic = self.max_time is not None
        return tags
