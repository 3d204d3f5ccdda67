other: {members: 200}
bootstrap_pf: {members: 1000}
apf: {members: 1000}
adapted_pf: {members: 1000}
local_pf: {members: 1000, block_size: 8}
