other: {members: 100}
# The paper's number of particles.
bootstrap_pf: {members: 4000, regularisation: 0.84, threshold: 1}
apf: {members: 4000, jitter: 0.0006, threshold: 0.25}
