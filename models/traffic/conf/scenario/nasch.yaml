# @package _global_
# Bengtsson (2005): 200 cells, each read as 0 or 1 plus normal noise.
defaults:
  - /filter/tuned@tuned: nasch
  - override /model: nasch
  - override /observation: direct

scenario:
  name: nasch
  about: Single vehicles in the Nagel-Schreckenberg automaton
steps: 500
observation:
  sigma: 0.5
# The truth starts from the run's own start, whether or not the filters are told it.
truth:
  known_start: true
