"""The kernels for other Cython code: see cython_api.pxd. There is nothing here to call from Python."""
