# @package _global_
# Pitt and Shephard (1999). A grid gives the exact posterior.
defaults:
  - /filter/tuned@tuned: stochastic_volatility
  - override /model: stochastic_volatility
  - override /observation: returns

scenario:
  name: stochastic_volatility
  about: The hidden variance of returns, of which Kalman filters learn nothing
steps: 200
scores: [posterior_error]
