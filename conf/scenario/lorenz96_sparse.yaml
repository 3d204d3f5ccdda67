# @package _global_
# Bengtsson (2005): every other variable is read, with R = 4 I, and filters have 10 members.
defaults:
  - /filter/tuned@tuned: lorenz96_sparse
  - base/lorenz96

scenario:
  name: lorenz96_sparse
  about: Lorenz-96, with every other variable read and few members
observation:
  stride: 2
  sigma: 2
