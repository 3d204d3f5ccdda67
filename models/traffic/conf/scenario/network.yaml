# @package _global_
defaults:
  - /filter/tuned@tuned: network
  - override /model: network
  - override /observation: network_sensors

scenario:
  name: network
  about: Two routes with ramps and six bridges; a quake closes one, and an aftershock narrows another
steps: 180
truth:
  deterministic: true
  quake_input: true
  demand_factor: 1.08
  damage:
    North river: total
    South creek: [insignificant, high]
reference:
  quake_input: false
