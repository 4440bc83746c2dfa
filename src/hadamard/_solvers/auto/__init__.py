"""method="auto": descents into different minima, then a polish of the lowest.

`plan` decides which descents, from which starts. `descents` takes their steps, and `search` joins the two.
"""
