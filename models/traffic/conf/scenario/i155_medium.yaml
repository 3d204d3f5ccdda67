# @package _global_
defaults:
  - base/i155

scenario:
  name: i155_medium
  about: I-155 after a magnitude 6.5 earthquake; the bridge keeps 75% of its capacity
model:
  quake:
    magnitude: 6.5
truth:
  damage: medium
