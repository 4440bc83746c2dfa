"""The saved format, which docs/format.md describes: the file, and the entries of each kind of model."""
