other: {members: 20}
letkf: {members: 20, relaxation: 0.6, half_width: 2.12}
serial_enkf: {members: 20, relaxation: 0.6, half_width: 2.12}
local_enkf: {members: 20, relaxation: 0.6, half_width: 2.12}
enks: {members: 20, relaxation: 0.6, half_width: 2.12}
