"""Every setting of the choice of columns, clusters and levels. ``docs/auto.md`` has the reasons."""

#: A split is chosen on this many rows, and on this many columns of a wide table.
EXPLORED_ROWS, EXPLORED_COLUMNS = 2000, 2000
#: It is then fitted to this many rows, or to as many as store this many cells if those are more.
FITTED_ROWS, FITTED_CELLS = 10_000, 1 << 23
#: A test of dependence among many columns sees this many rows.
TESTED_ROWS = 500
#: Up to this many rows the tests see too little, and MICL alone judges measurements.
FEW_ROWS = 20
#: If this share of some columns are linked, the structure is spread too widely to single any out.
SPREAD_SHARE = 0.15

#: A table is narrow up to this many working columns, unless most are categorical.
NARROW_COLUMNS = 40
#: A covariance matrix needs this share of the rows to be complete. The rest are labelled later.
COMPLETE_SHARE = 0.8
#: The principal components that k-means is run on, and in which gaps are tested.
N_COMPONENTS, GAP_COMPONENTS = 50, 20
#: A cluster gets this many components in place of ``N_COMPONENTS``.
CLUSTER_COMPONENTS = 30

#: The most parts that one step chooses for a table, and for a cluster, whose parts get steps too.
MOST_PARTS, MOST_SUBPARTS = 12, 4
#: A search takes a third of the starts, but no fewer than this many if so many were asked for.
FEWEST_STARTS = 16
#: No more clusters than this are looked for. They make at most this many levels.
MOST_CLUSTERS, MOST_LEVELS = 100, 4
#: The resolution of the modularity, and its weight beside the silhouette in the separation.
RESOLUTION, GRAPH_WEIGHT = 0.25, 0.25
#: From this separation clusters need no gain in MICL.
PLAINLY = 0.75
#: A finer level is the model's own if it has this share of the best level's separation.
NEARLY = 0.9
#: A cluster of at most this many rows is outliers, and one of under this many is small.
TINY_CLUSTER, SMALL_CLUSTER = 2, 10
#: A split at gaps keeps the pooled mixture if that leaves this share of its rows in their parts.
REPRODUCED = 0.99
#: Clusters of at most this many rows, on average, cannot show that a model holds within them.
UNTESTED_CLUSTER = 5

#: Where no model holds, a variance's prior is worth this many times the rows, so that the more
#: variable columns count for more.
SHRINKAGE = 8
#: Clusters are faint if they gain this many times more under a prior that expects small shifts.
FAINT_RATIO = 2.0

#: Columns belong to one view if their loadings agree to this cosine, and two views' means differ
#: along directions that agree less.
SAME_DIRECTION = 0.8
#: Two clusterings make up a third if their product agrees with it to this adjusted Rand index.
SAME_PRODUCT = 0.9
#: A further view is chosen on this many rows, since most searches for one find nothing.
VIEW_ROWS = 1000
#: A further view is a near copy of an earlier one from this adjusted Rand index.
NEAR_COPY = 0.4
