# The inflation, noise and jitter stand in for the model's error.
other: {members: 20, inflation: 1.4}
denkf: {members: 20, inflation: 1.25}
enkf_n: {members: 20, inflation: 1.3}
letkf: {members: 20, inflation: 1.3, half_width: 2}
serial_enkf: {members: 20, inflation: 1.3, half_width: 2}
local_enkf: {members: 20, inflation: 1.35, half_width: 2}
ekf: {extra_noise: 0.015}
ukf: {extra_noise: 0.015}
open_loop: {members: 100}
climatology: {members: 100}
memoryless: {members: 1000}
bootstrap_pf: {members: 1000, jitter: 0.15}
apf: {members: 1000, jitter: 0.15}
local_pf: {members: 100, jitter: 0.15, block_size: 2, half_width: 2}
var3d: {members: 20, xB: 0.003}
var4d: {members: 20, xB: 0.003}
