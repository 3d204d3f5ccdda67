other: {members: 40, inflation: 1.06}
# The published 1.03 and 1.06 lose the truth in some long runs.
sqrt_enkf: {members: 20, inflation: adaptive, rotate: true}
denkf: {members: 20, inflation: 1.02}
enkf_n: {members: 20, rotate: true}
letkf: {members: 6, inflation: adaptive, half_width: 25, rotate: true}
serial_enkf: {members: 6, inflation: adaptive, half_width: 25, rotate: true}
local_enkf: {members: 20, inflation: 1.04, half_width: 25}
ekf: {inflation: 1.03}
ukf: {inflation: 1.02}
bootstrap_pf: {members: 300, jitter: 0.5}
apf: {members: 300, jitter: 0.5}
local_pf: {members: 100, jitter: 0.1, block_size: 16, half_width: 16}
enks: {members: 20, inflation: adaptive, rotate: true}
ienks: {members: 20, inflation: adaptive, rotate: true}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 0.04}
var4d: {members: 20, xB: 0.02, iterations: 2}
rhf: {members: 40, half_width: 40, rotate: true}
lnetf: {members: 40, inflation: 1.03, half_width: 12, error_inflation: 1.6}
