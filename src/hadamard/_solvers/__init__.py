"""The methods. Each is an iterator of steps, one an iteration, after the start."""
