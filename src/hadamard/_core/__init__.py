"""The compiled kernels and their drivers."""
