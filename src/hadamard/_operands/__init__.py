"""What solvers may ask of X, for each way of storing it."""
