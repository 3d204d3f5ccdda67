# `other` is for any filter that is not named here, such as a plugin.
other: {members: 200}
climatology: {members: 200, spin_up: 0, horizon: 160}
local_enkf: {members: 200, half_width: 5}
letkf: {members: 200, half_width: 5}
serial_enkf: {members: 200, half_width: 5}
bootstrap_pf: {members: 200, jitter: 4}
apf: {members: 200, jitter: 3}
local_pf: {members: 200, jitter: 2, block_size: 6, half_width: 5}
mm_enkf:
  members: 200
  half_width: 5
  # The members have flux noise and the truth has none, so they are a little too spread.
  inflation: 0.995
  estimate: [inflow, capacity, free_speed]
  quality_check: true
enks: {members: 200, half_width: 5, lag: 20}
ienks: {members: 200, half_width: 5, iterations: 2}
optimal_interpolation: {members: 50, spin_up: 0, horizon: 160}
var3d: {members: 50, spin_up: 0, horizon: 160}
var4d: {members: 50, spin_up: 0, horizon: 160}
rhf: {members: 200, half_width: 10}
lnetf: {members: 200, half_width: 3, rotate: false}
