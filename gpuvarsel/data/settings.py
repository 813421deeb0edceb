"""The sizes of subsamples and of chunks. ``docs/large.md`` has the reasons."""

#: The cells that a sparse subsample stores, or twice a dense one's. A smaller table is loaded.
SUBSAMPLE_CELLS = 6 << 20
#: A subsample has this many rows at least, if the table has so many, and this many at most.
FEWEST_ROWS, MOST_ROWS = 2000, 100_000
#: A table of more columns than rows is wide if a row stores more cells than this.
WIDEST_ROW = 1 << 14
#: The cells that show how sparse a table is lie in this many runs of so many rows and columns.
N_PROBES, PROBED_ROWS, PROBED_COLUMNS = 4, 32, 1 << 13

#: A task works on this many stored cells at a time, and joins smaller chunks up to that.
CHUNK_CELLS = 1 << 21
#: Where Dask's chunks lie across a pass, a task holds this many of their cells at most.
BAND_CELLS = 1 << 25
#: A task's working memory on a CPU, unless less was asked for.
TASK_BYTES = 1 << 26
#: Each thread has this many tasks in a wave. On one machine there are at most this many threads.
TASKS_A_THREAD, MOST_THREADS = 8, 4
