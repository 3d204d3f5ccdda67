# @package _global_
# Bao, Zhang and Zhang (2024): all 100 variables are read every 10 steps of 0.01, through arctan.
defaults:
  - /filter/tuned@tuned: lorenz96_arctan
  - override /model: lorenz96_cold
  - override /observation: direct

scenario:
  name: lorenz96_arctan
  about: Lorenz-96 from a cold start, read through arctan
model:
  size: 100
  dt: 0.01
  substeps: 10
observation:
  operator: arctan
  sigma: 0.05
steps: 150
