# @package _global_
# Otsuka, Work and Song (2015), with the settings of the authors' published runs.
defaults:
  - /filter/tuned@tuned: i155
  - override /model: i155
  - override /observation: i155_sensors

scenario:
  # The paper scores every estimator's first guess as the nominal density.
  initial_estimate: 10
steps: 160
truth:
  deterministic: true
  quake_input: true
  initial_density: 30
  upstream_density: 40
  downstream_density: 20
reference:
  quake_input: false
  quake: null
