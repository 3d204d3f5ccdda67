# @package _global_
defaults:
  - /filter/tuned@tuned: corridor
  - override /model: corridor
  - override /observation: stations
  - override /filter: local_enkf

scenario:
  name: closure
  kind: closure
  about: A road on which SUMO closes lanes of a bridge; closure.case=N draws another
runs: 1
closure:
  case: 0
