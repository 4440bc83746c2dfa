"""The factors by themselves, with no X: their algebra, their products and how they are kept."""
