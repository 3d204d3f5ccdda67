# @package _global_
# `filterbench model=NAME` comes here when no scenario is named.
defaults:
  - override /model: linear
  - override /observation: direct

scenario:
  name: ${model.name}
  about: A twin experiment with any model, chosen by model=NAME
steps: 200
