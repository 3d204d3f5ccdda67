# With so few members, no inflation saves a filter that has no localization.
other: {members: 10, inflation: 1.1}
enkf_n: {members: 10, rotate: true}
letkf: {members: 10, inflation: 1.045, half_width: 6, rotate: true}
serial_enkf: {members: 10, inflation: 1.05, half_width: 7, rotate: true}
local_enkf: {members: 10, inflation: 1.07, half_width: 5}
ekf: {extra_noise: 0.03, inflation: 1.03}
ukf: {extra_noise: 0.01}
open_loop: {members: 100}
climatology: {members: 100}
memoryless: {members: 100}
bootstrap_pf: {members: 1000, jitter: 0.7}
apf: {members: 1000, jitter: 0.6}
local_pf: {members: 100, jitter: 0.25, block_size: 4, half_width: 4}
enks: {members: 10, inflation: 1.045, half_width: 6, rotate: true}
ienks: {members: 10, inflation: 1.045, half_width: 6, rotate: true}
optimal_interpolation: {members: 20}
var3d: {members: 10, xB: 0.1}
var4d: {members: 10, xB: 0.5, background: 1, lag: 4, iterations: 3}
rhf: {members: 40, inflation: 1.01, half_width: 12, rotate: true}
lnetf: {members: 40, inflation: 1.05, half_width: 5, error_inflation: 1.3}
