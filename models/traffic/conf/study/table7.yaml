title: What sensors and the earthquake input each add, on I-155
sweeps:
  - scenario=i155_medium,i155_high,i155_total filter=enkf model.quake_input=false,true runs=100
  - scenario=i155_medium,i155_high,i155_total filter=open_loop model.quake_input=true runs=100
published:
  source: Otsuka, Work and Song (2015), Table 7
  score: beeq
  most_above: 0.06
  values:
    - [0.6296, scenario=i155_medium filter=enkf model.quake_input=false]
    - [0.7722, scenario=i155_medium filter=open_loop model.quake_input=true]
    - [0.3093, scenario=i155_medium filter=enkf model.quake_input=true]
    - [0.7304, scenario=i155_high filter=enkf model.quake_input=false]
    - [0.5570, scenario=i155_high filter=open_loop model.quake_input=true]
    - [0.1932, scenario=i155_high filter=enkf model.quake_input=true]
    - [0.8485, scenario=i155_total filter=enkf model.quake_input=false]
    - [0.5341, scenario=i155_total filter=open_loop model.quake_input=true]
    - [0.1402, scenario=i155_total filter=enkf model.quake_input=true]
