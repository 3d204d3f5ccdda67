# @package _global_
defaults:
  - base/i155

scenario:
  name: i155_total
  about: I-155 after a magnitude 8.5 earthquake; the bridge is closed
model:
  quake:
    magnitude: 8.5
truth:
  damage: total
