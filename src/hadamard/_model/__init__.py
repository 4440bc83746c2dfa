"""Fitted models: their products, their new rows and their saved format."""
