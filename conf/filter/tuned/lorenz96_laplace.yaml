other: {members: 80, inflation: 1.1}
letkf: {members: 20, inflation: 1.04, half_width: 9.1, rotate: true}
