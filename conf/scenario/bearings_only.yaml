# @package _global_
# Gordon, Salmond and Smith (1993), as two programs that reproduce it give its numbers. There the
# filters' prior is that of the first reading's time, and here of the step before.
defaults:
  - /filter/tuned@tuned: bearings_only
  - override /model: constant_velocity
  - override /observation: bearing

scenario:
  name: bearings_only
  about: A target that passes an observer, who reads only its direction
truth:
  initial_mean: [-0.05, 0.7, 0.001, -0.055]
  initial_sd: [0, 0, 0, 0]
steps: 24
