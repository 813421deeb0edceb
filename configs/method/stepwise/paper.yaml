# Raftery and Dean (2006) with diagonal covariances, for stepwise_forward and stepwise_backward.
# A variable is regressed on a subset of the selected ones, chosen by BIC, or on all of them.
regressors: subset
# The headlong search drops a variable for good below this evidence, on the 2 ln L scale.
discard_below: -10
# Starts of EM on each subset, each from a k-means partition.
n_init: 5
max_steps: ${preset:100,5}
