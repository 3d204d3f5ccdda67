other: {members: 25, inflation: 1.04, half_width: 18.2}
letkf: {members: 25, inflation: 1.04, half_width: 18.2, transform_spacing: 5}
# The members start as states of the climate.
climatology: {members: 100, spin_up: 0, horizon: 10}
