# @package _global_
# A twin experiment with any model: `filterbench model=NAME` comes here.
defaults:
  - override /model: linear
  - override /observation: direct

scenario:
  name: ${model.name}
steps: 200
