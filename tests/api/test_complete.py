"""complete(), and the imputer."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
import scipy.sparse as sp
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import hadamard

FORMATS = Path(__file__).parents[1] / "formats"
WINE = datasets.load_wine().data
GAPPY, HIDDEN = samples.hide(WINE, 0.2)


def rmse(filled, X, hidden):
    return np.sqrt(np.mean((((np.asarray(filled) - X) / X.std(axis=0)) ** 2)[hidden]))


def ratings(m=400, n=300, count=20_000):
    rng = np.random.default_rng(0)
    truth = (
        3.4
        + 0.4 * (rng.normal(size=(m, 1)) + rng.normal(size=n))
        + 0.4 * samples.noise(m, 3) @ samples.noise(3, n, 1)
    )
    stars = np.clip(np.rint(truth + 0.5 * rng.normal(size=(m, n))), 1, 5)
    known = rng.random((m, n)) < count / (m * n) * np.outer(rng.exponential(size=m), rng.exponential(size=n))
    return stars, known


@pytest.fixture(scope="module")
def done():
    return hadamard.complete(GAPPY)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wine", "diabetes", "iris", "digits"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_keeps_up_with_the_usual_imputers(name):
    X = getattr(datasets, f"load_{name}")().data[:700]
    X = X[:, (X != 0).sum(axis=0) > 30]
    gappy, hidden = samples.hide(X, 0.2, seed=3)
    mean, deviation = np.nanmean(gappy, axis=0), np.nanstd(gappy, axis=0)
    peers = [
        peer.fit_transform((gappy - mean) / deviation) * deviation + mean
        for peer in (KNNImputer(), IterativeImputer(random_state=0))
    ]
    assert rmse(hadamard.complete(gappy), X, hidden) < 1.03 * min(rmse(peer, X, hidden) for peer in peers)


def test_ratings_and_an_honest_holdout_error():
    stars, known = ratings()
    done = hadamard.complete(sp.coo_array((stars[known], np.nonzero(known)), stars.shape), missing="unstored")
    other = ratings(count=40_000)[1] & ~known
    predicted = done.predict(*np.nonzero(other))
    assert 1 <= predicted.min() < predicted.max() <= 5
    assert done.holdout_error < 0.9 * done.baseline_error
    assert done.holdout_error == pytest.approx(np.sqrt(np.mean((predicted - stars[other]) ** 2)), rel=0.2)


def test_noise_gets_the_offsets_alone():
    done = hadamard.complete(samples.hide(samples.noise(200, 30) + np.arange(30), 0.2)[0])
    assert (done.rank, done.holdout_error, done.error_ratio) == ((), done.baseline_error, 1)
    assert "offsets alone" in repr(done)


@pytest.mark.slow
def test_a_product_of_factors_gets_more_than_one():
    X = samples.exact(200, 150, 5, signed=True)
    gappy, hidden = samples.hide(X + 0.3 * samples.noise(200, 150), 0.6)
    done = hadamard.complete(gappy)
    assert len(done.rank) > 1
    assert rmse(done, X, hidden) < rmse(hadamard.complete(gappy, rank=(25,)), X, hidden)


@pytest.mark.slow
def test_known_entries_stay_and_every_view_agrees(done):
    filled = done.to_array()
    np.testing.assert_array_equal(filled[~HIDDEN], WINE[~HIDDEN])
    np.testing.assert_array_equal(done.predict(np.arange(178)[:, None], np.arange(13)), filled)
    np.testing.assert_array_equal(done[-3:, 2], filled[-3:, 2])
    np.testing.assert_array_equal(hadamard.complete(GAPPY).to_array(), filled)
    assert np.array_equal(np.isnan(GAPPY), HIDDEN)
    with pytest.raises(IndexError, match="there are 13"):
        done.predict(0, 13)
    with pytest.raises(TypeError, match="by_label"):
        done.predict(["a"], [0])


@pytest.mark.slow
def test_a_columns_unit_does_not_matter(done):
    units = 10.0 ** np.linspace(-150, 150, 13)
    assert rmse(hadamard.complete(GAPPY * units).to_array() / units, WINE, HIDDEN) < 1.03 * rmse(
        done, WINE, HIDDEN
    )


@pytest.mark.slow
def test_new_rows_each_stand_alone():
    done, new = hadamard.complete(GAPPY[::2]), samples.hide(WINE[1::2], 0.5)
    together = done.transform(new[0]).to_array()
    assert rmse(together, WINE[1::2], new[1]) < 0.85
    np.testing.assert_allclose(done.transform(new[0][7:8]).to_array(), together[7:8], rtol=1e-9)
    stored = sp.coo_array((new[0][~new[1]], np.nonzero(~new[1])), new[0].shape)
    np.testing.assert_array_equal(done.transform(stored).to_array(), together)
    with pytest.raises(ValueError, match="5 columns, but the completion has 13"):
        done.transform(np.ones((2, 5)))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e6])
def test_empty_constant_and_lonely_columns(scale):
    X = samples.exact(60, 8, 2) * scale ** np.linspace(0, 1, 8)
    X[:, 1], X[:, 2], X[1:, 3] = np.nan, 7.25, np.nan
    X[5], X[9:20, 2] = np.nan, np.nan
    filled = hadamard.complete(X).to_array()
    assert np.isfinite(filled).all()
    assert np.all(filled[:, 2] == 7.25)
    assert np.all(np.abs(filled[:, 3] - X[0, 3]) < 4 * max(X[0, 3], 1))
    usual = [0, 4, 5, 6, 7]
    assert np.all(np.abs(filled[5, usual] - np.nanmean(X[:, usual], axis=0)) < np.nanstd(X[:, usual], axis=0))


@pytest.mark.parametrize("shape", [(1, 1), (1, 12), (12, 1), (2, 2), (3, 9), (40, 2)])
@pytest.mark.parametrize("fraction", [0, 0.4, 1])
@pytest.mark.parametrize("rank", [None, (1,)])
def test_tiny_tables(shape, fraction, rank):
    X = samples.hide(5 + samples.noise(*shape), fraction)[0].astype(np.float32)
    X[0, 0] = 5
    filled = hadamard.complete(X, rank=rank).to_array()
    assert filled.dtype == np.float32
    assert 0 < filled.min() <= filled.max() < 10
    np.testing.assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])


@pytest.mark.slow
def test_given_settings_are_used():
    gentle, firm = (hadamard.complete(GAPPY, rank=(2, 3), ridge=ridge) for ridge in (1, 30))
    assert (firm.rank, firm.ridge, hadamard.complete(GAPPY, rank=()).rank) == ((2, 3), 30, ())
    assert gentle.error_ratio < firm.error_ratio


@pytest.mark.parametrize(
    ("X", "arguments", "message"),
    [
        (np.full((3, 3), np.nan), {}, "no known entry"),
        ([[1, np.inf]], {}, "infinity at row 0, column 1"),
        (sp.eye(3), {}, '"unstored"'),
        (
            sp.coo_array(([4.0, 5], ([1, 1], [2, 2])), (3, 3)),
            {"missing": "unstored"},
            "row 1, column 2 more than once",
        ),
        (GAPPY, {"rank": 14}, "from 1 to 13"),
        (GAPPY, {"ridge": -1}, "ridge"),
    ],
)
def test_refusals(X, arguments, message):
    with pytest.raises(ValueError, match=message):
        hadamard.complete(X, **arguments)


def test_progress_only_on_request(capfd):
    hadamard.complete(GAPPY[:20])
    assert capfd.readouterr() == ("", "")
    hadamard.complete(GAPPY[:20], progress=True)
    assert "updates" in capfd.readouterr().err


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"é{k}" for k in range(60)], name="site"),
        pd.date_range("2020-01-01", periods=60, tz="UTC"),
        pd.MultiIndex.from_product([range(6), list("abcdefghij")]),
    ],
    ids=["text", "dates", "levels"],
)
def test_a_data_frame_keeps_its_labels(index, tmp_path):
    frame = pd.DataFrame(GAPPY[:60, :4], index, list("wxyz"))
    done = hadamard.complete(frame)
    done.save(tmp_path / "done.npz")
    for filled in done.to_array(), hadamard.load(tmp_path / "done.npz").to_array():
        pd.testing.assert_frame_equal(filled.where(frame.notna()), frame, check_freq=False)
    pd.testing.assert_frame_equal(
        done.transform(frame[list("zyxw")]).to_array(), done.transform(frame).to_array()
    )
    assert done.predict([index[3]], ["y"], by_label=True) == done.predict(3, 2)
    with pytest.raises(ValueError, match="these differ.*z"):
        done.transform(frame[list("wxy")])


class TestFiles:
    def test_round_trip(self, done, tmp_path):
        for each in done, done.transform(GAPPY[:9]):
            each.save(tmp_path / "done.npz")
            for copy in hadamard.load(tmp_path / "done.npz"), pickle.loads(pickle.dumps(each)):
                assert repr(copy) == repr(each)
                np.testing.assert_array_equal(copy.to_array(), each.to_array())
                np.testing.assert_array_equal(copy.transform(GAPPY[9:20]), done.transform(GAPPY[9:20]))
        assert b"hadamard._" not in pickle.dumps(done)

    @pytest.mark.parametrize("name", ["row_means1", "centres", "known_columns", "known_starts", "errors"])
    def test_damage_is_named(self, done, tmp_path, name):
        done.save(tmp_path / "done.npz")
        with np.load(tmp_path / "done.npz") as file:
            np.savez(tmp_path / "short.npz", **dict(file) | {name: file[name][:-1]})
            np.savez(tmp_path / "absent.npz", **{key: file[key] for key in file if key != name})
        for path in "short.npz", "absent.npz":
            with pytest.raises(ValueError, match=f"{path} is damaged"):
                hadamard.load(tmp_path / path)

    def test_version_4_still_opens(self):
        done = hadamard.load(FORMATS / "v4_completion.npz")
        X = np.outer(np.arange(1, 41), [1, 2, 3]) + [0, 10, 20]
        np.testing.assert_allclose(done.to_array().to_numpy(), X, rtol=0.05)
        assert list(done.to_array()) == ["a", "b", "é"]
        np.testing.assert_allclose(done.transform([[7, np.nan, 41]])[0], [7, 24, 41], rtol=0.05)


class TestImputer:
    @pytest.mark.slow
    @parametrize_with_checks(
        [hadamard.HadamardImputer(), hadamard.HadamardImputer(add_indicator=True, keep_empty_features=True)]
    )
    def test_conventions(self, estimator, check):
        check(estimator)

    @pytest.mark.slow
    @pytest.mark.parametrize("marker", [np.nan, -1, pd.NA])
    @pytest.mark.parametrize("add_indicator", [False, True])
    @pytest.mark.parametrize("keep_empty_features", [False, True])
    def test_shapes_names_and_markers_are_scikit_learns(self, marker, add_indicator, keep_empty_features):
        frame = pd.DataFrame(
            np.column_stack([GAPPY[:30, :2], np.full(30, np.nan), WINE[:30, 3]]), columns=list("abcd")
        )
        frame = (
            frame.fillna(-1)
            if marker is not pd.NA and marker == -1
            else frame.astype("Float64")
            if marker is pd.NA
            else frame
        )
        settings = {
            "missing_values": marker,
            "add_indicator": add_indicator,
            "keep_empty_features": keep_empty_features,
        }
        ours, theirs = (
            kind(**settings).set_output(transform="pandas").fit_transform(frame)
            for kind in (hadamard.HadamardImputer, SimpleImputer)
        )
        assert list(ours) == list(theirs)
        pd.testing.assert_frame_equal(ours.drop(columns=["a", "b"]), theirs.drop(columns=["a", "b"]))
        np.testing.assert_allclose(ours[["a", "b"]], theirs[["a", "b"]], atol=2.5)

    @pytest.mark.slow
    def test_learns_nothing_from_the_rows_that_it_transforms(self):
        imputer = hadamard.HadamardImputer().fit(GAPPY[:100])
        before = imputer.transform(GAPPY[100:110])
        np.testing.assert_allclose(
            imputer.transform(np.vstack([GAPPY[100:110], 50 * GAPPY]))[:10], before, rtol=1e-9
        )
        np.testing.assert_array_equal(imputer.transform(GAPPY[100:110]), before)

    @pytest.mark.slow
    def test_in_a_pipeline(self):
        pipeline = make_pipeline(hadamard.HadamardImputer(), Ridge()).fit(GAPPY[::2, :-1], WINE[::2, -1])
        assert pipeline.score(GAPPY[1::2, :-1], WINE[1::2, -1]) > 0.4
