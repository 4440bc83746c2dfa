"""Threads, memory, atomic writes, optional imports and argument checks."""
