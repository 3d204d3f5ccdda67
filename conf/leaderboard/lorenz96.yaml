sweep: filter.members=20,100 runs=6 keep.runs=0 steps=3000 scenario.burn_in=200
tuning_runs: 1
tuning_steps: 1000
