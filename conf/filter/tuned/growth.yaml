other: {members: 100}
bootstrap_pf: {members: 1000}
apf: {members: 1000}
engmf: {members: 100, bandwidth: 0.5}
ensf: {members: 100, eps_alpha: 0.12, eps_beta: 0.999}
