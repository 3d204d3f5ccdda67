# @package _global_
# Tödter and Ahrens (2015): every other one of 80 variables is read every 2 steps of 0.05, with
# Laplace errors of variance 1.
defaults:
  - /filter/tuned@tuned: lorenz96_laplace
  - base/lorenz96

scenario:
  name: lorenz96_laplace
  about: Lorenz-96, with every other variable read and heavy-tailed errors
  burn_in: 201
model:
  size: 80
  substeps: 2
observation:
  stride: 2
  error: laplace
steps: 1000
