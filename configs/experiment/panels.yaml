# @package _global_
# A panel's claim, beside its agreement with the model on new rows. The number of clusters is given.
defaults:
  - override /method/micl: default

replicates: ${preset:20,1}
methods: [micl, auto]

method:
  micl: {n_init: 8}

experiment:
  name: panels
  cases: ${preset:[wide,counts,ratings,survey,few_rows],[ratings]}
  designs:
    wide: {n_rows: 400, n_variables: 1000, n_relevant: 60, shift: 0.8, form: plain, method: auto}
    counts: {n_rows: 400, n_variables: 1000, n_relevant: 60, shift: 0.8, form: counts, method: auto}
    ratings: {n_rows: 600, n_variables: 40, n_relevant: 25, shift: 0.8, form: ratings, method: micl}
    survey: {n_rows: 600, n_variables: 40, n_relevant: 25, shift: 0.8, form: plain, method: micl, is_survey: true}
    few_rows: {n_rows: 80, n_variables: 1000, n_relevant: 60, shift: 1.0, form: plain, method: auto}
  new_rows: ${preset:4000,200}
  # Tables of the bench, with the number of clusters chosen.
  tables: ${preset:[srbct],[]}
