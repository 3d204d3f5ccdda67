other: {members: 1000}
local_pf: {members: 1000, block_size: 30, jitter: 0.0005}
enkf: {members: 200}
sqrt_enkf: {members: 200}
denkf: {members: 200}
enkf_n: {members: 200}
local_enkf: {members: 100, half_width: 2}
letkf: {members: 100, half_width: 2}
serial_enkf: {members: 100, half_width: 2}
enks: {members: 100, half_width: 2}
optimal_interpolation: {members: 50}
var3d: {members: 50}
rhf: {members: 100, half_width: 2}
lnetf: {members: 100, half_width: 2, rotate: false}
