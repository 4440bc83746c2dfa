"""The `hadamard` command."""
