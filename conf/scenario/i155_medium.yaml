# @package _global_
defaults:
  - base/i155

scenario:
  name: i155_medium
model:
  quake:
    magnitude: 6.5
truth:
  damage: medium
