# The arguments of VarSelMixture. null leaves one to the experiment, or to the estimator's default.
n_components: null
criterion: micl
# paper, adaptive, or the arguments of gpuvarsel.Prior as a mapping.
prior: adaptive
support: null
kinds: null
covariance: diag
estimate: mle
n_init: null
verbose: false
