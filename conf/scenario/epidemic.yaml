# @package _global_
# Influenza in a boarding school (British Medical Journal, 4 March 1978). The model is our own choice.
defaults:
  - /filter/tuned@tuned: epidemic
  - override /model: epidemic
  - override /observation: cases

scenario:
  name: epidemic
  about: Influenza in a boarding school, from daily counts of the sick
steps: 14
