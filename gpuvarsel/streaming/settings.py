"""Every setting of a fit in passes, but for sizes. ``docs/large.md`` has the reasons."""

#: The working memory of a subsample's search on a CPU, unless less was asked for.
SEARCH_BYTES = 1 << 27

#: A wide table's columns are ranked on this many components, at this false discovery rate.
N_COMPONENTS, DISCOVERY_RATE = 12, 0.1
#: The columns that are so found are at most this share of its subsample.
FOUND_SHARE = 0.25
#: None is added for a component of whose columns a sample would hold that share, or this many.
ENOUGH_COLUMNS = 1000
#: The numbers that one pass over a wide table may bring back.
SUMMED_NUMBERS = 1 << 24

#: A named model is refined until its parameters move less than this, or this many times.
TOLERANCE, MOST_PASSES = 1e-3, 20
#: A number of clusters is given up when it is this many of its last gains behind the best.
PATIENCE = 10

#: A rare group is looked for beyond this many of 4,000 rows, and this many of it are drawn.
TAIL_ROWS, GROUP_ROWS = 40, 200
#: Among counts or sparse columns, a row's distance is measured on this many, the fullest.
FULLEST_COLUMNS = 500
