"""
Classify documents in a pipeline
================================

`hadamard.HadamardDecomposition` stands where ``TruncatedSVD`` does. The documents here are SciPy's
docstrings, and the task is to tell which subpackage each is from. Both reducers store the same count of
numbers for each word, but ours gets more features out of them.
"""

import importlib

import matplotlib.pyplot as plt
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import hadamard

SUBPACKAGES = "fft integrate interpolate linalg ndimage optimize signal sparse spatial special stats"
labelled = {}
for name in SUBPACKAGES.split():
    module = importlib.import_module(f"scipy.{name}")
    for member in filter(callable, vars(module).values()):
        # The examples would give the answer away, by importing the subpackage.
        labelled[(member.__doc__ or "").partition("Examples")[0]] = name
texts, labels = list(labelled), list(labelled.values())


def accuracy(reducer):
    words = TfidfVectorizer(min_df=3, stop_words="english", sublinear_tf=True)
    model = make_pipeline(words, reducer, Normalizer(), LogisticRegression(C=10, max_iter=1000))
    return (
        100
        * cross_val_score(model, texts, labels, cv=StratifiedKFold(3, shuffle=True, random_state=0)).mean()
    )


sizes = [6, 8, 12, 16]
ours = [
    accuracy(hadamard.HadamardDecomposition(k // 2, effort="quick", features="orthogonal")) for k in sizes
]
theirs = [accuracy(TruncatedSVD(k, random_state=0)) for k in sizes]

figure, ax = plt.subplots(layout="constrained")
ax.plot(sizes, theirs, "o-", color="0.5", label="TruncatedSVD")
ax.plot(sizes, ours, "o-", label="HadamardDecomposition")
ax.set(xlabel="numbers stored for each word", ylabel="accuracy (%)", xticks=sizes)
legend = ax.legend()
