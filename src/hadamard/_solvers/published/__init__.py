"""The papers' methods, all for two factors."""
