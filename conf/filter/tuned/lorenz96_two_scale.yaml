other: {members: 40, inflation: 1.05}
enkf_n: {members: 20}
