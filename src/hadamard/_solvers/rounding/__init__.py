"""Rounding a fit to a few bits a number."""
