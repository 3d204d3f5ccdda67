other: {members: 100, inflation: 1.06}
sqrt_enkf: {members: 60, inflation: 1.05, rotate: true}
denkf: {members: 60, inflation: 1.03}
enkf_n: {members: 60, rotate: true}
# The source lists 20 members too, but they lose the truth for a while in some runs.
letkf: {members: 40, inflation: 1.04, half_width: 9.1, rotate: true}
serial_enkf: {members: 40, inflation: 1.04, half_width: 9.1, rotate: true}
local_enkf: {members: 40, inflation: 1.06, half_width: 9.1}
ekf: {extra_noise: 0.005, inflation: 1.1}
ukf: {extra_noise: 0.005, inflation: 1.03}
bootstrap_pf: {members: 1000, jitter: 0.8}
apf: {members: 1000, jitter: 0.7}
local_pf: {members: 100, jitter: 0.3, block_size: 4, half_width: 4}
enks: {members: 20, inflation: 1.04, half_width: 9.1, rotate: true}
ienks: {members: 20, inflation: 1.04, half_width: 9.1, rotate: true, iterations: 3}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 0.1}
var4d: {members: 20, xB: 0.1, background: 1, lag: 4, iterations: 3}
rhf: {members: 40, inflation: 1.02, half_width: 12, rotate: true}
lnetf: {members: 80, inflation: 1.1, half_width: 9.1, error_inflation: 1.6}
