title: Sensors that the earthquake destroys or spoils, on I-155 with high damage
sweeps:
  - scenario=i155_high observation.faults.silent=0,3,5 observation.faults.stuck=0,1 filter=enkf,mm_enkf runs=50
  - scenario=i155_high observation.faults.biased=1 filter=enkf,mm_enkf runs=50
