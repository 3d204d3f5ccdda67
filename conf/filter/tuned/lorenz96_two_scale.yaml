other: {members: 40, inflation: 1.05}
sqrt_enkf: {members: 20, inflation: 1.05, rotate: true}
denkf: {members: 20, inflation: 1.03}
enkf_n: {members: 20}
letkf: {members: 20, inflation: 1.03, half_width: 2}
serial_enkf: {members: 20, inflation: 1.03, half_width: 2}
local_enkf: {members: 20, inflation: 1.05, half_width: 2}
# Linearised, the errors of the unread fast variables never saturate, so the spread is shrunk.
ekf: {extra_noise: 0.05, inflation: 0.05}
ukf: {extra_noise: 0.05, inflation: 0.3}
climatology: {members: 20}
bootstrap_pf: {members: 200, jitter: 0.1}
apf: {members: 200, jitter: 0.1}
local_pf: {members: 100, jitter: 0.1, block_size: 2, half_width: 2}
enks: {members: 20, finite_size: true}
ienks: {members: 20, finite_size: true}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 2}
var4d: {members: 20, xB: 0.1, iterations: 2}
