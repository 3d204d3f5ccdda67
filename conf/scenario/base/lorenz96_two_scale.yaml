# @package _global_
# Wilks (2005): every slow variable is read each 0.05, with R = 0.1 I, for 64 time units.
defaults:
  - override /observation: direct

scenario:
  burn_in: 121
observation:
  first: ${model.size}
  sigma: 0.31622776601683794
steps: 1280
runs: 3
