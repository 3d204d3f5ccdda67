title: The EnKF against the number of members, on I-155 with high damage
sweeps:
  - scenario=i155_high filter=enkf filter.members=100,150,200,300,500,1000 runs=100
published:
  source: Otsuka, Work and Song (2015), Table 8
  score: beeq
  most_above: 0.06
  values:
    - [0.2139, scenario=i155_high filter=enkf filter.members=100]
    - [0.2002, scenario=i155_high filter=enkf filter.members=150]
    - [0.1932, scenario=i155_high filter=enkf filter.members=200]
    - [0.1846, scenario=i155_high filter=enkf filter.members=300]
    - [0.1824, scenario=i155_high filter=enkf filter.members=500]
    - [0.1801, scenario=i155_high filter=enkf filter.members=1000]
