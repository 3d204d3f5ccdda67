other: {members: 10, inflation: 1.04}
enkf: {members: 10, inflation: 1.04}
sqrt_enkf: {members: 10, inflation: 1.02, rotate: true}
enkf_n: {members: 10, rotate: true}
bootstrap_pf: {members: 800, jitter: 0.2}
apf: {members: 800, jitter: 0.2}
