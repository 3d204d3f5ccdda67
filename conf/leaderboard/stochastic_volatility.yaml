sweep: filter.members=20,100 runs=12 keep.runs=0
tuning_runs: 4
