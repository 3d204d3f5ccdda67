# @package _global_
# Bocquet and Farchi (2019): all 128 points are read every 2 steps of 0.5, with R = I.
defaults:
  - /filter/tuned@tuned: kuramoto_sivashinsky
  - override /model: kuramoto_sivashinsky
  - override /observation: direct

scenario:
  name: kuramoto_sivashinsky
  about: The Kuramoto-Sivashinsky equation, with every point read
  burn_in: 201
steps: 1000
runs: 2
