# @package _global_
defaults:
  - /filter/tuned@tuned: lorenz96_two_scale_truncated
  - base/lorenz96_two_scale
  - override /model: lorenz96_truncated

scenario:
  name: lorenz96_two_scale_truncated
  about: Two-scale Lorenz-96, with filters whose model lacks the fast variables
# The truth's dt × substeps must equal the model's.
truth:
  name: lorenz96_two_scale
  dt: 0.005
  substeps: 10
  noise_sd: 0
