# Raftery and Dean (2006) with diagonal covariances, for stepwise_forward and stepwise_backward.
# A variable is regressed on a subset of the selected ones, chosen by BIC, or on all of them.
regressors: subset
# The headlong search drops a variable for good below this evidence, on the 2 ln L scale.
discard_below: -10
# k-means starts behind the first partition of each mixture.
n_init: 5
max_steps: 100
