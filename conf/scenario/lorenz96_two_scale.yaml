# @package _global_
defaults:
  - /filter/tuned@tuned: lorenz96_two_scale
  - base/lorenz96_two_scale
  - override /model: lorenz96_two_scale

scenario:
  name: lorenz96_two_scale
  about: Lorenz-96 with slow and fast variables, of which the slow are read
