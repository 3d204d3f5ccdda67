# @package _global_
# Sakov and Oke (2008): every variable is read in every cycle, with R = I.
defaults:
  - /filter/tuned@tuned: lorenz96
  - base/lorenz96

scenario:
  name: lorenz96
  about: Lorenz-96, with every variable read
