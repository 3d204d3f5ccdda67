defaults:
  - _self_
  - model: null
  - observation: null
  - filter: enkf
  - scenario: i155_high

runs: 10
seed: 0
steps: null
# Fields are stored for the first `runs` runs; with `ensembles`, every member too.
keep:
  runs: 1
  ensembles: false

# A scenario fills these in. `truth` and `reference` are changes to `model`, for the truth and for
# BEEQ's open loop. `tuned` holds each filter's settings for the scenario.
scenario: {}
model: {}
truth: {}
reference: {}
observation: {}
filter: {}
tuned: {}

# With no folder here and no `out`, results go to a new one under results/.
hydra:
  job:
    name: filterbench
  run:
    dir: ""
  sweep:
    dir: ""
