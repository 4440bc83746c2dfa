"""Classification and retrieval from Hadamard features, against TruncatedSVD at equal storage."""

import argparse
from pathlib import Path

import numpy as np
import published
from markdown import header, row
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

from hadamard import HadamardDecomposition

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
folder = parser.parse_args().folder

reducers = ["factors", "orthogonal", "SVD 2r", "SVD r²"]
header("matrix", "r", *(f"{measure}, {name}" for measure in ("accuracy", "P@10") for name in reducers))
for name, rank in published.DOCUMENTS:
    data = published.documents(folder, name)
    if data is None:
        continue
    X, y = data
    scores = []
    for train, test in StratifiedShuffleSplit(3, test_size=0.3, random_state=0).split(X, y):
        for reducer in (
            *(HadamardDecomposition(rank, features=kind) for kind in ("factors", "orthogonal")),
            *(TruncatedSVD(k, random_state=0) for k in (2 * rank, rank**2)),
        ):
            pipeline = make_pipeline(TfidfTransformer(), reducer, Normalizer())
            known, unknown = pipeline.fit_transform(X[train]), pipeline.transform(X[test])
            accuracy = LogisticRegression(C=10, max_iter=2000).fit(known, y[train]).score(unknown, y[test])
            nearest = np.argpartition(unknown @ known.T, -10, axis=1)[:, -10:]
            scores.append([accuracy, np.mean(y[train][nearest] == y[test][:, None])])
    row(name, rank, *(f"{100 * score:.1f}" for score in np.reshape(scores, (3, 4, 2)).mean(axis=0).T.ravel()))
