"""HadamardDecomposition among scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
import samples
import scipy.sparse as sp
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from hadamard import HadamardDecomposition


@parametrize_with_checks(
    [HadamardDecomposition(max_iter=200), HadamardDecomposition(missing="nan", max_iter=30)]
)
def test_conventions(estimator, check):
    check(estimator)


def test_defaults():
    X = samples.exact(30, 20, 2)
    estimator = HadamardDecomposition()
    np.testing.assert_allclose(estimator.inverse_transform(estimator.fit_transform(X)), X, atol=1e-3)


def test_features_times_components_is_the_model():
    X = samples.sparse_counts(60, 40)
    estimator = HadamardDecomposition((3, 2), max_iter=100)
    features = estimator.fit_transform(X)
    assert (features.shape, estimator.components_.shape) == ((60, 6), (6, 40))
    np.testing.assert_allclose(estimator.inverse_transform(features), features @ estimator.components_)
    error = np.linalg.norm(X - features @ estimator.components_) / np.linalg.norm(X.data)
    assert error == pytest.approx(estimator.relative_error_, rel=0.01)


def test_grid_search_over_a_sparse_pipeline():
    X, y = load_digits(return_X_y=True)
    pipeline = make_pipeline(HadamardDecomposition(max_iter=30), RidgeClassifier())
    search = GridSearchCV(pipeline, {"hadamarddecomposition__rank": [1, 5]}, cv=2).fit(
        sp.csr_array(X[:600]), y[:600]
    )
    assert (search.best_params_, search.best_score_ > 0.7) == ({"hadamarddecomposition__rank": 5}, True)


def test_pandas_output():
    table = pd.DataFrame(samples.noise(9, 4), index=list("abcdefghi"), columns=list("wxyz"))
    estimator = HadamardDecomposition(max_iter=5).set_output(transform="pandas")
    features = estimator.fit_transform(table)
    assert list(features) == [f"hadamarddecomposition{k}" for k in range(4)]
    assert (list(features.index), list(estimator.feature_names_in_)) == (list(table.index), list(table))


def test_imputes_gaps():
    X = samples.exact(70, 60, 2, signed=True)
    hidden = samples.hide(X, 0.3)[1]
    estimator = HadamardDecomposition(missing="nan")
    features = estimator.fit_transform(np.ma.array(X * ~hidden, mask=hidden))
    np.testing.assert_allclose(estimator.inverse_transform(features), X, atol=1e-4)
