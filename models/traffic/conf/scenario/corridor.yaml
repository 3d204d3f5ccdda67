# @package _global_
defaults:
  - /filter/tuned@tuned: corridor
  - override /model: corridor
  - override /observation: stations
  - override /filter: local_enkf

scenario:
  name: corridor
  kind: corridor
  about: Your own detector readings, from detectors.file=FILE
runs: 1
detectors:
  file: null
  keep_every: 1
  direction: null
