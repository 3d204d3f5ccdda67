# @package _global_
defaults:
  - base/i155

scenario:
  name: i155_total
model:
  quake:
    magnitude: 8.5
truth:
  damage: total
