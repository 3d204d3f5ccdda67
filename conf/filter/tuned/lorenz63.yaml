other: {members: 10, inflation: 1.04}
enkf: {members: 10, inflation: 1.04}
sqrt_enkf: {members: 10, inflation: 1.02, rotate: true}
denkf: {members: 10}
enkf_n: {members: 10, rotate: true}
ekf: {extra_noise: 0.5}
ukf: {extra_noise: 0.01}
open_loop: {members: 100}
climatology: {members: 100}
bootstrap_pf: {members: 800, jitter: 0.05}
apf: {members: 800, jitter: 0.05}
enks: {members: 10, inflation: 1.02, rotate: true}
ienks: {members: 10, inflation: 1.02, rotate: true}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 0.1}
var4d: {members: 20, xB: 0.02}
