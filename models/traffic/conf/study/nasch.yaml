title: Tracking single vehicles, from a known and from an unknown start
sweeps:
  - scenario=nasch model.known_start=true observation.sigma=0.3,0.5 filter=open_loop,memoryless,bootstrap_pf,adapted_pf
  - scenario=nasch model.known_start=false observation.sigma=0.3,0.5,1.0 filter=open_loop,memoryless,bootstrap_pf,adapted_pf,local_pf
