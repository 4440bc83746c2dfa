"""Text, Excel and Parquet all yield a grid of cells. What its rows and columns mean is decided here."""
