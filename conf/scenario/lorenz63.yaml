# @package _global_
# Sakov, Oliver and Bertino (2012): all three variables are read every 25 steps of 0.01, with R = 2 I.
defaults:
  - /filter/tuned@tuned: lorenz63
  - override /model: lorenz63
  - override /observation: direct

scenario:
  name: lorenz63
  about: Lorenz-63, with readings far apart
  burn_in: 65
observation:
  sigma: 1.4142135623730951
steps: 1000
runs: 10
