# @package _global_
# One model, carried to cohorts with other scales, columns and shares, with a type that it lacks,
# and with no clusters. The number of clusters is given.
defaults:
  - override /method/micl: default

replicates: ${preset:10,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}

experiment:
  name: cohorts
  cases: ${preset:[markers,named,correlated,counts,categories,narrow,panel,many,two,few_rows,named_counts,narrow_correlated],[narrow]}
  designs:
    markers: {n_rows: 200, n_variables: 300, n_relevant: 60, n_clusters: 3, shift: 2.5, method: auto}
    named: {n_rows: 200, n_variables: 200, n_relevant: 40, n_clusters: 3, shift: 1.5, method: micl, has_markers: false}
    correlated: {n_rows: 200, n_variables: 300, n_relevant: 90, n_clusters: 3, shift: 2.5, method: auto, n_factors: 3}
    counts: {n_rows: 300, n_variables: 400, n_relevant: 120, n_clusters: 4, shift: 1.5, method: auto, kind: counts}
    categories: {n_rows: 300, n_variables: 100, n_relevant: 60, n_clusters: 3, shift: 2.5, method: micl, kind: categories}
    narrow: {n_rows: 200, n_variables: 16, n_relevant: 12, n_clusters: 3, shift: 5, method: auto}
    panel: {n_rows: 200, n_variables: 100, n_relevant: 30, n_clusters: 3, shift: 3, method: panel}
    # The method was not developed on these designs.
    many: {n_rows: 400, n_variables: 300, n_relevant: 100, n_clusters: 8, shift: 1.2, method: auto, has_markers: false}
    two: {n_rows: 100, n_variables: 1000, n_relevant: 60, n_clusters: 2, shift: 2, method: auto}
    few_rows: {n_rows: 40, n_variables: 300, n_relevant: 90, n_clusters: 3, shift: 2.5, method: auto}
    named_counts: {n_rows: 200, n_variables: 60, n_relevant: 45, n_clusters: 3, shift: 1.5, method: micl, kind: counts}
    narrow_correlated: {n_rows: 300, n_variables: 20, n_relevant: 16, n_clusters: 3, shift: 3, method: auto, has_markers: false, n_factors: 2}
  # Breast cancer cohorts of the bench: the model's, and then the new one.
  pairs: ${preset:[vdx-nki,vdx-expo,nki-vdx,expo-nki],[]}
