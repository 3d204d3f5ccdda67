# `other` is for any filter that is not named here, such as a plugin.
other: {members: 200}
climatology: {members: 200, spin_up: 0, horizon: 160}
local_enkf: {members: 200, half_width: 5}
letkf: {members: 200, half_width: 5}
serial_enkf: {members: 200, half_width: 5}
