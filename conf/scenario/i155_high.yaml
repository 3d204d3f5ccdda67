# @package _global_
defaults:
  - base/i155

scenario:
  name: i155_high
model:
  quake:
    magnitude: 7.5
truth:
  damage: high
