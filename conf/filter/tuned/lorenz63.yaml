other: {members: 10, inflation: 1.04}
enkf: {members: 10, inflation: 1.04, widen_perturbations: true}
sqrt_enkf: {members: 10, inflation: 1.02, rotate: true}
denkf: {members: 10}
enkf_n: {members: 10, rotate: true}
ekf: {extra_noise: 0.5}
ukf: {extra_noise: 0.01}
open_loop: {members: 100}
climatology: {members: 100}
bootstrap_pf: {members: 800, regularisation: 0.9, threshold: 0.2}
apf: {members: 800}
enks: {members: 10, inflation: 1.02, rotate: true}
ienks: {members: 10, inflation: 1.02, rotate: true}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 0.1}
var4d: {members: 20, xB: 0.02}
rhf: {members: 50, half_width: .inf, rotate: true}
lnetf: {members: 50, inflation: 1.1, half_width: .inf}
