sweep: filter.members=20,100 runs=48 keep.runs=0
tuning_runs: 16
