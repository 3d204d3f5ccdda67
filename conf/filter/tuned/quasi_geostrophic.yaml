other: {members: 25, inflation: 1.04, half_width: 18.2}
letkf: {members: 25, inflation: 1.04, half_width: 18.2, transform_spacing: 5}
# The members start as states of the climate.
climatology: {members: 100, spin_up: 0, horizon: 10}
optimal_interpolation: {members: 300, spin_up: 0, horizon: 1}
var3d: {members: 300, spin_up: 0, horizon: 1, xB: 0.1}
var4d: {members: 300, spin_up: 0, horizon: 1, xB: 0.1, iterations: 1}
enks: {members: 25, inflation: 1.04, half_width: 18.2, lag: 1}
ienks: {members: 25, inflation: 1.04, half_width: 18.2, iterations: 2}
