title: Particle weights collapse as the state grows, unless the filter is local
sweeps:
  - scenario=linear model.size=4,16,64,256 filter=bootstrap_pf,adapted_pf,local_pf,kf filter.members=500 steps=100 runs=5
