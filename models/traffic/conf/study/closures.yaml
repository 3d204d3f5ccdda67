title: Which bridge carries traffic, on roads that SUMO simulates
# Defaults are tuned on the cases 0 to 35, and 1000 to 1023.
sweeps:
  - scenario=closure closure.case=range(36,72) filter=local_enkf,enkf,california
