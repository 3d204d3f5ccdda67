title: Which bridge carries traffic, on roads that SUMO simulates
# Defaults are tuned on the cases from 1000 on.
sweeps:
  - scenario=closure closure.case=range(0,36) filter=local_enkf,enkf,california
