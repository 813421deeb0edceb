# Witten and Tibshirani (2010), with the defaults of their R package, which the paper ran.
standardize: true
# A fixed bound on the sum of the weights. null tunes it by the gap statistic.
l1_bound: null
n_bounds: 10
n_permutations: 25
# largest_gap, or one_sd for the smallest bound within one standard deviation of the largest gap.
rule: largest_gap
n_init: 20
max_iter: 6
