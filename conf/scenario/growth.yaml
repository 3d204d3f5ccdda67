# @package _global_
# Gordon, Salmond and Smith (1993); Kitagawa (1996). A grid gives the exact posterior.
defaults:
  - /filter/tuned@tuned: growth
  - override /model: growth
  - override /observation: squared

scenario:
  name: growth
  about: A scalar whose square is read, so that its posterior has two modes
steps: 100
scores: [posterior_error]
