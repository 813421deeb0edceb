"""Every setting of the work on a table that stays on disk. ``docs/large.md`` has the reasons."""

#: The cells that a sparse excerpt stores, or twice a dense one's. A smaller table is loaded.
EXCERPT_CELLS = 6 << 20
#: Its search's working memory on a CPU, unless less was asked for.
EXCERPT_BYTES = 1 << 27
#: An excerpt of a long table has this many rows at least, and at most.
FEWEST_ROWS, MOST_ROWS = 2000, 100_000
#: A table of more columns than rows is wide if a row stores more cells than this.
WIDEST_ROW = 1 << 14
#: The rows and columns that show how thin a table is lie in this many runs, of these lengths.
N_PROBES, PROBED_ROWS, PROBED_COLUMNS = 4, 32, 1 << 13

#: A task works on this many stored cells at a time, and joins smaller chunks up to that.
PIECE_CELLS = 1 << 21
#: Where the chunks lie across a pass, it holds this many cells of a band at most.
BAND_CELLS = 1 << 25
#: A task's working memory on a CPU, unless less was asked for.
TASK_BYTES = 1 << 26
#: Each thread has this many tasks in a wave. On one machine there are at most this many threads.
TASKS_A_THREAD, MOST_THREADS = 8, 4

#: A wide table's columns are ranked on this many components, at this false discovery rate.
N_COMPONENTS, DISCOVERY_RATE = 12, 0.1
#: The columns that are so found are at most this share of its excerpt.
FOUND_SHARE = 0.25
#: None is added for a component of whose columns a sample would hold that share, or this many.
ENOUGH_COLUMNS = 1000
#: The numbers that one pass over a wide table may bring back.
TALLIED_NUMBERS = 1 << 24

#: A named model is corrected until its parameters move less than this, or this many times.
TOLERANCE, MOST_CORRECTIONS = 1e-3, 20
#: A number of clusters is given up when it is this many of its last gains behind the best.
PATIENCE = 10

#: A rare group is looked for beyond this many of 4,000 rows, and joins the excerpt with this many.
TAIL_ROWS, GROUP_ROWS = 40, 200
#: Among counts or thin columns, a row's misfit is measured on this many, the fullest.
FULLEST_COLUMNS = 500
#: The report draws this many rows, and at least this many of each cluster.
DRAWN_ROWS, DRAWN_OF_EACH = 4000, 50
#: Of a wide table it draws this many of a named model's variables, and as many from all.
DRAWN_COLUMNS = 1000
