"""Where X and its weights are kept: dense, CSR or in Dask bands. It makes passes, and knows no loss."""
