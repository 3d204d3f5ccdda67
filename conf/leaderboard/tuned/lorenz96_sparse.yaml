# Written by: filterbench tune study=leaderboard scenario=lorenz96_sparse --save
trials: [e29d1a2fb4e1cdb2]
rank_by: beeq
filters:
  - {filter: enks, members: 20, lost: 0, score: 0.17048, settings: {inflation: 1.0156, relaxation: 0.0, rotate: true, half_width: 8.5, finite_size: false}}
  - {filter: letkf, members: 20, lost: 0, score: 0.17048, settings: {inflation: 1.0156, relaxation: 0.0, rotate: true, half_width: 8.5, finite_size: false}}
  - {filter: ukf, members: null, lost: 0, score: 0.17083, settings: {extra_noise: 0.0, inflation: 1.0}}
  - {filter: ienks, members: 20, lost: 0, score: 0.17471, settings: {inflation: 1.0156, relaxation: 0.0, rotate: true, half_width: 8.5, finite_size: false}}
  - {filter: mm_enkf, members: 20, lost: 0, score: 0.18826, settings: {inflation: 1.0085, relaxation: 0.0, rotate: false, half_width: 14.0}}
  - {filter: serial_enkf, members: 20, lost: 0, score: 0.18826, settings: {inflation: 1.0085, relaxation: 0.0, rotate: false, half_width: 14.0}}
  - {filter: local_enkf, members: 20, lost: 0, score: 0.18999, settings: {inflation: adaptive, relaxation: 0.0, rotate: false, half_width: 10.0}}
  - {filter: rhf, members: 20, lost: 0, score: 0.19204, settings: {inflation: 1.01, relaxation: 0.0, rotate: false, half_width: 12}}
  - {filter: ekf, members: null, lost: 0, score: 0.20059, settings: {extra_noise: 0.0178, inflation: 1.0}}
  - {filter: enkf_n, members: 20, lost: 0, score: 0.21253, settings: {inflation: 1.04, relaxation: 0.0, rotate: true, xN: 4.0}}
  - {filter: var4d, members: 20, lost: 0, score: 0.22469, settings: {xB: 0.35}}
  - {filter: denkf, members: 20, lost: 0, score: 0.23123, settings: {inflation: 1.0595, relaxation: 0.0, rotate: true}}
  - {filter: lnetf, members: 20, lost: 0, score: 0.23339, settings: {inflation: 1.0, relaxation: 0.2, rotate: true, half_width: 5, error_inflation: 1.3}}
  - {filter: sqrt_enkf, members: 20, lost: 0, score: 0.26615, settings: {inflation: adaptive, relaxation: 0.0, rotate: true}}
  - {filter: local_pf, members: 20, lost: 0, score: 0.37766, settings: {jitter: 0.5, regularisation: null, block_size: 2.8, half_width: 2.8}}
  - {filter: ensf, members: 20, lost: 0, score: 0.59867, settings: {eps_alpha: 0.12, eps_beta: 0.999}}
  - {filter: enkf, members: 20, lost: 0, score: 0.6948, settings: {inflation: adaptive, relaxation: 0.0, rotate: false}}
  - {filter: var3d, members: 20, lost: 0, score: 0.72909, settings: {xB: 0.084}}
  - {filter: optimal_interpolation, members: 20, lost: 0, score: 0.74912, settings: {xB: 1.0}}
  - {filter: engmf, members: 20, lost: 0, score: 0.7549, settings: {inflation: 1.64, relaxation: 0.0, rotate: false, bandwidth: 1.0}}
  - {filter: memoryless, members: 20, lost: 0, score: 0.79153, settings: {}}
  - {filter: interpolation, members: null, lost: 0, score: 0.82402, settings: {}}
  - {filter: climatology, members: 20, lost: 0, score: 0.99617, settings: {}}
  - {filter: apf, members: 20, lost: 0, score: 1.0005, settings: {jitter: 0.6, regularisation: null, threshold: 0.5, defensive: 0.3}}
  - {filter: open_loop, members: 20, lost: 0, score: 1.0314, settings: {}}
  - {filter: bootstrap_pf, members: 20, lost: 1, score: 1.1183, settings: {jitter: 0.5, regularisation: null, threshold: 0.38}}
