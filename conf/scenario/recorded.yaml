# @package _global_
defaults:
  - override /model: linear
  - override /observation: direct

scenario:
  name: recorded
  kind: recorded
  about: Your own readings from data.file=FILE, with any model=NAME, and perhaps data.truth_file
runs: 3
