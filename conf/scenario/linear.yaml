# @package _global_
# Here `kf` is the exact answer.
defaults:
  - /filter/tuned@tuned: linear
  - override /model: linear
  - override /observation: direct

scenario:
  name: linear
  about: A linear-Gaussian model, where kf is exact
steps: 200
