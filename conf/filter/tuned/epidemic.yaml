other: {members: 100}
bootstrap_pf: {members: 1000}
apf: {members: 1000}
