# @package _global_
defaults:
  - override /model: lorenz96
  - override /observation: direct

scenario:
  burn_in: 400
steps: 3000
runs: 3
