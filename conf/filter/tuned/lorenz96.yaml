other: {members: 40, inflation: 1.06}
enkf: {members: 40, inflation: 1.06}
# The usual 1.013 scores the same, but loses the truth in about one run of fifteen.
sqrt_enkf: {members: 24, inflation: 1.018, rotate: true}
denkf: {members: 40, inflation: 1.01}
enkf_n: {members: 24, rotate: true}
letkf: {members: 7, inflation: 1.04, half_width: 7.28, rotate: true}
serial_enkf: {members: 7, inflation: 1.055, half_width: 9, rotate: true}
local_enkf: {members: 20, inflation: 1.04, half_width: 7.28}
ekf: {extra_noise: 0.001}
ukf: {extra_noise: 0.001}
bootstrap_pf: {members: 1000, jitter: 0.3}
apf: {members: 1000, jitter: 0.25}
local_pf: {members: 100, jitter: 0.1, block_size: 4, half_width: 4}
enks: {members: 24, inflation: 1.02, lag: 10}
ienks: {members: 24, lag: 4, finite_size: true, xN: 2}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 0.02}
var4d: {members: 20, xB: 0.05, background: 1, lag: 4}
rhf: {members: 40, half_width: 12, rotate: true}
lnetf: {members: 40, inflation: 1.03, half_width: 5, error_inflation: 1.6}
engmf: {members: 100, inflation: adaptive, rotate: true}
ensf: {members: 20, eps_beta: 0.2}
