"""The scikit-learn transformer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from hadamard._api.decompose import Init, decompose
from hadamard._operands.convert import canonical_csr, check_missing
from hadamard._operands.sides import row_products
from hadamard._support.arguments import check_rank
from hadamard._support.types import Array, MatrixLike, RankLike

FLOATS = [np.float64, np.float32]


class HadamardDecomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Dimensionality reduction by the Hadamard decomposition, in the place of TruncatedSVD.

    A sample becomes the r1 * r2 products of its two factor rows, so X ≈ transform(X) @ components_.
    The parameters are those of `hadamard.decompose`.

    Attributes
    ----------
    components_ : array of shape (r1 * r2, n_features)
        (H1 • H2)ᵀ, formed on each access. Its rows are not orthogonal.
    decomposition_ : Decomposition
        The fit to the training data.
    relative_error_ : float
    n_iter_ : int
    """

    __module__ = "hadamard"

    def __init__(
        self,
        rank: RankLike = 2,
        *,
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
            X = canonical_csr(X, keep_zeros=missing is not None)
        finite = "allow-nan" if missing == "nan" else True
        return validate_data(
            self, X, accept_sparse="csr", dtype=FLOATS, ensure_all_finite=finite, reset=reset
        )

    def fit(self, X: MatrixLike, y: object = None) -> "HadamardDecomposition":
        X = self._validated(X, reset=True)
        try:
            check_rank(self.rank, min(X.shape))
        except ValueError as error:
            raise ValueError(f"{error}, with n_samples={X.shape[0]} and n_features={X.shape[1]}") from None
        self.decomposition_ = decompose(X, **self.get_params(deep=False))
        self.relative_error_ = self.decomposition_.relative_error
        self.n_iter_ = self.decomposition_.n_iter
        return self

    @property
    def components_(self) -> Array:
        return row_products(self.decomposition_.H1, self.decomposition_.H2).T

    @property
    def _n_features_out(self) -> int:
        return self.decomposition_.rank[0] * self.decomposition_.rank[1]

    def transform(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        rows = self.decomposition_.transform(self._validated(X, reset=False), n_threads=self.n_threads)
        return row_products(rows.W1, rows.W2)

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
