other: {members: 200}
bootstrap_pf: {members: 1000}
apf: {members: 1000}
adapted_pf: {members: 1000}
local_pf: {members: 1000, block_size: 8}
optimal_interpolation: {members: 20}
var3d: {members: 20, xB: 0.5}
var4d: {members: 20, xB: 0.5}
