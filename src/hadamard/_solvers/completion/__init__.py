"""Predicting unknown entries: X[i, j] ≈ centre[j] + scale[j] (a[i] + b[j] + the product of the factors)."""
