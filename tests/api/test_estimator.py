"""HadamardDecomposition among scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import samples
import scipy.sparse as sp
import twins
from sklearn.datasets import load_digits
from sklearn.decomposition import TruncatedSVD
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from hadamard import HadamardDecomposition


def local_minima(estimator):
    """As for KMeans. Where the minimum is unique, with one factor, the checks run."""
    names = (f"check_sample_weight_equivalence_on_{layout}_data" for layout in ("dense", "sparse"))
    return {} if estimator.svd_rank else dict.fromkeys(names, "repeated rows lead to another local minimum")


@parametrize_with_checks(
    [
        HadamardDecomposition(),
        HadamardDecomposition(features="orthogonal", svd_rank=2, effort="quick"),
        HadamardDecomposition(missing="nan", max_iter=30),
    ],
    expected_failed_checks=local_minima,
)
@pytest.mark.slow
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


class TestOrthogonalFeatures:
    @pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
    @pytest.mark.parametrize("dtype", [np.float32, np.float64])
    @pytest.mark.parametrize(("rank", "kept", "count"), [(3, None, 9), ((3, 2, 2), 5, 5), (7, None, 40)])
    def test_projects_on_the_fits_singular_vectors(self, layout, dtype, rank, kept, count):
        X = samples.counts(60, 40).astype(dtype)
        estimator = HadamardDecomposition(rank, features="orthogonal", n_components=kept, max_iter=30)
        features, V = estimator.fit_transform(layout(X)), estimator.components_
        assert (features.shape, features.dtype, len(estimator.get_feature_names_out())) == (
            (60, count),
            dtype,
            count,
        )
        np.testing.assert_allclose(V @ V.T, np.eye(count), atol=1e-5)
        np.testing.assert_allclose(features, X @ V.T, atol=1e-4)
        model = twins.matrix_of(estimator.decomposition_)
        sigma = np.linalg.svd(model, compute_uv=False)[:count]
        np.testing.assert_allclose(
            [estimator.singular_values_, np.linalg.norm(model @ V.T, axis=0)], [sigma] * 2, atol=1e-4
        )
        np.testing.assert_allclose(estimator.inverse_transform(features), X @ V.T @ V, atol=1e-4)

    @pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
    def test_one_factor_is_truncated_svd(self, layout):
        X = layout(samples.counts(60, 40))
        ours, theirs = (
            HadamardDecomposition((5,), features="orthogonal").fit(X),
            TruncatedSVD(5, algorithm="arpack").fit(X),
        )
        for name in "components_", "singular_values_", "explained_variance_", "explained_variance_ratio_":
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)

    def test_stores_a_rotation_and_not_the_components(self):
        estimator = HadamardDecomposition(8, features="orthogonal", max_iter=5).fit(
            samples.sparse_counts(100, 5000)
        )
        assert len(pickle.dumps(estimator)) < 0.4 * estimator.components_.nbytes

    @pytest.mark.parametrize("X", [np.ones((20, 30)), np.zeros((20, 30))])
    def test_a_fit_short_of_rank(self, X):
        V = HadamardDecomposition(3, features="orthogonal").fit(X).components_
        np.testing.assert_allclose(V @ V.T, np.eye(9), atol=1e-6)

    def test_gaps(self):
        X = samples.exact(70, 60, 2, signed=True)
        estimator = HadamardDecomposition(features="orthogonal", missing="nan")
        features = estimator.fit_transform(samples.hide(X, 0.3)[0])
        np.testing.assert_allclose(estimator.inverse_transform(features), X, atol=1e-3)

    def test_refitting_with_the_other_kind(self):
        estimator = HadamardDecomposition(features="orthogonal", n_components=2, max_iter=3).fit(
            samples.noise()
        )
        assert estimator.set_params(features="factors").fit_transform(samples.noise()).shape == (23, 4)
        with pytest.raises(ValueError, match="at most 4"):
            estimator.set_params(features="orthogonal", n_components=5).fit(samples.noise())
