other: {members: 200}
climatology: {members: 200, spin_up: 0, horizon: 180}
local_enkf: {members: 200, half_width: 4}
letkf: {members: 200, half_width: 4}
serial_enkf: {members: 200, half_width: 4}
mm_enkf: {members: 200, half_width: 4, estimate: [inflow], quality_check: true}
bootstrap_pf: {members: 200, jitter: 4}
apf: {members: 200, jitter: 3}
local_pf: {members: 200, jitter: 2, block_size: 4, half_width: 4}
enks: {members: 200, half_width: 4, lag: 20}
ienks: {members: 200, half_width: 4, iterations: 2}
optimal_interpolation: {members: 50, spin_up: 0, horizon: 180}
var3d: {members: 50, spin_up: 0, horizon: 180}
var4d: {members: 50, spin_up: 0, horizon: 180}
rhf: {members: 200, half_width: 4}
lnetf: {members: 200, half_width: 3, rotate: false}
