# @package _global_
# Sakov and Oke (2008): 300 moving sensors with R = 4 I, for 1500 time units, 250 of them unscored.
defaults:
  - /filter/tuned@tuned: quasi_geostrophic
  - override /model: quasi_geostrophic
  - override /observation: moving

scenario:
  name: quasi_geostrophic
  about: An ocean basin with eddies, 129 × 129 points, read along moving tracks
  burn_in: 50
  # The usual 200 would cost several times as much as a filter.
  reference_members: 25
observation:
  count: 300
  sigma: 2
steps: 300
runs: 1
