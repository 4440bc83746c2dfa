"""The scikit-learn imputer."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted, validate_data

from hadamard._api.complete import complete
from hadamard._support.types import Array, MatrixLike, RankLike


def _is_nan(value: Any) -> bool:
    """NaN, None and pandas.NA all become NaN in an array of floats."""
    return not isinstance(value, int | float | str | np.number) or value != value


class HadamardImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills missing values by `hadamard.complete`, in the place of KNNImputer.

    Parameters
    ----------
    missing_values : number, NaN, None or pandas.NA
        What marks a gap.
    add_indicator : bool
        Append a column of 0 and 1 for each feature that had gaps in `fit`.
    keep_empty_features : bool
        Keep a feature that had no value at all in `fit`, filled with 0. Otherwise it is dropped.
    copy : bool
        As in KNNImputer. X is never modified either way.

    The other parameters are those of `hadamard.complete`.

    Attributes
    ----------
    completion_ : Completion or None
        Of the features that are not empty.
    indicator_ : MissingIndicator or None
    """

    __module__ = "hadamard"

    def __init__(
        self,
        *,
        missing_values: Any = np.nan,
        rank: RankLike | None = None,
        ridge: float | None = None,
        copy: bool = True,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        random_state: Any = 0,
        n_threads: int | None = None,
    ) -> None:
        self.missing_values = missing_values
        self.rank = rank
        self.ridge = ridge
        self.copy = copy
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.random_state = random_state
        self.n_threads = n_threads

    def _with_nan(self, X: MatrixLike, reset: bool) -> Array:
        marked_by_nan, mask = (
            _is_nan(self.missing_values),
            np.ma.getmask(X) if np.ma.isMaskedArray(X) else False,
        )
        finite = "allow-nan" if marked_by_nan else True
        X = validate_data(self, X, dtype=[np.float64, np.float32], ensure_all_finite=finite, reset=reset)
        return np.where(mask if marked_by_nan else mask | (self.missing_values == X), np.nan, X).astype(
            X.dtype, copy=False
        )

    def fit(self, X: MatrixLike, y: object = None) -> "HadamardImputer":
        X = self._with_nan(X, reset=True)
        self._is_known = ~np.isnan(X).all(axis=0)
        settings = {name: getattr(self, name) for name in ("rank", "ridge", "random_state", "n_threads")}
        self.completion_ = complete(X[:, self._is_known], **settings) if self._is_known.any() else None
        self.indicator_ = (
            MissingIndicator(error_on_new=False).set_output(transform="default").fit(X)
            if self.add_indicator
            else None
        )
        return self

    @property
    def _is_kept(self) -> Array:
        return self._is_known | self.keep_empty_features

    def transform(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        X = self._with_nan(X, reset=False)
        filled = np.where(self._is_known, X, 0)
        gappy = np.isnan(filled).any(axis=1)
        if self.completion_ is not None and gappy.any():
            part = np.ix_(gappy, self._is_known)
            filled[part] = np.asarray(self.completion_.transform(X[part], n_threads=self.n_threads))
        filled = filled[:, self._is_kept]
        return filled if self.indicator_ is None else np.hstack([filled, self.indicator_.transform(X)])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        names = super().get_feature_names_out(input_features)
        more = [] if self.indicator_ is None else [self.indicator_.get_feature_names_out(names)]
        return np.concatenate([names[self._is_kept], *more])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = _is_nan(self.missing_values)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
