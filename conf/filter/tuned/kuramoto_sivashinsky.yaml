other: {members: 40, inflation: 1.06}
sqrt_enkf: {members: 20, inflation: 1.03, rotate: true}
letkf: {members: 6, inflation: 1.06, half_width: 25, rotate: true}
