other: {members: 200}
climatology: {members: 50, spin_up: 0, horizon: 200}
local_enkf: {members: 200, half_width: 3}
letkf: {members: 200, half_width: 6}
serial_enkf: {members: 200, half_width: 6}
mm_enkf: {members: 200, half_width: 6}
local_pf: {members: 200, block_size: 2, half_width: 2}
# Of six sets on the simulated cases 0 to 35, this gave the fewest false verdicts.
california: {relative_difference: 0.45, downstream: 0.13}
# A wave takes minutes to reach the next station. Neighbouring cells share a transform.
enks: {members: 300, half_width: 2, lag: 10, transform_spacing: 0.6}
ienks: {members: 200, half_width: 6, iterations: 2}
optimal_interpolation: {members: 50, spin_up: 0, horizon: 200}
var3d: {members: 50, spin_up: 0, horizon: 200}
var4d: {members: 50, spin_up: 0, horizon: 200}
rhf: {members: 200, half_width: 6}
lnetf: {members: 200, half_width: 2, rotate: false}
# Fitted to I-24 MOTION's cameras on 8 July 2024, with all radars and with every third.
adaptive_smoothing: {free_wave_kmh: 100, congested_wave_kmh: 25, crossover_kmh: 70, transition_kmh: 60}
