# @package _global_
defaults:
  - base/i155

scenario:
  name: i155_high
  about: I-155 after a magnitude 7.5 earthquake; the bridge keeps half of its capacity
model:
  quake:
    magnitude: 7.5
truth:
  damage: high
