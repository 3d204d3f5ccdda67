title: How many members I-155 needs, with and without localization
sweeps:
  - scenario=i155_high filter=enkf,sqrt_enkf,local_enkf,letkf filter.members=10,20,50,100,200 runs=30
