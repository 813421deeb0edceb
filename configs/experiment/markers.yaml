# @package _global_
# False markers among those with q under 0.05, in three clusters; and one cloud, cut into three.
replicates: ${preset:20,1}
methods: [auto]

experiment:
  name: markers
  cases: ${preset:[wide,few_rows,counts,ratings,survey,cloud],[few_rows]}
  designs:
    wide: {n_rows: 200, n_variables: 1000, n_relevant: 60, shift: 1.2, form: plain}
    few_rows: {n_rows: 40, n_variables: 1000, n_relevant: 100, shift: 1.5, form: plain}
    counts: {n_rows: 200, n_variables: 1000, n_relevant: 60, shift: 1.2, form: counts}
    ratings: {n_rows: 300, n_variables: 40, n_relevant: 20, shift: 1.5, form: ratings}
    survey: {n_rows: 200, n_variables: 1000, n_relevant: 60, shift: 1.2, form: plain, is_survey: true}
    cloud: {n_rows: 200, n_variables: 1000, n_relevant: 1, shift: 0, form: plain}
