"""Preloaded by the Dask workers that the command starts."""

import signal
import threading

# A terminal sends Ctrl-C to the workers too, but they hold the result that is to be saved.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
