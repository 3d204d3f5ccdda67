# No filter is given more to estimate than another.
sweep: filter.members=20,100 runs=6 keep.runs=0 filter.estimate=[] filter.quality_check=false
