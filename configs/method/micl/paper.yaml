# The paper's prior and its number of starts.
defaults:
  - default
  - _self_

prior: paper
n_init: 50
