"""Fitting new rows against a fixed H.

A row's problem has local minima, so several starts race. Nothing here, iteration counts included, depends
on which other rows are present.
"""
