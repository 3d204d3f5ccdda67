title: Which filters learn the bridge's state after a magnitude 7.5 earthquake
sweeps:
  - scenario=i155_high truth.damage=insignificant,medium,high,total filter=enkf,local_enkf,mm_enkf runs=50
  - scenario=i155_high truth.damage=insignificant,medium,high,total filter=local_pf filter.estimate=[damage,inflow] runs=50
