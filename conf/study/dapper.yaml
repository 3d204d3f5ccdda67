title: The field's methods on its standard problems, beside DAPPER's figures
published:
  label: DAPPER
  source: listed in the set-up files of DAPPER 1.8.1, with no error bars (that of enks is one run of it)
  score: rmse_analysis
  values:
    # Sakov, Oliver and Bertino (2012)
    - [7.6, scenario=lorenz63 filter=climatology runs=12]
    - [1.25, scenario=lorenz63 filter=optimal_interpolation runs=12]
    - [1.04, scenario=lorenz63 filter=var3d filter.xB=0.1 runs=12]
    - [0.6, scenario=lorenz63 filter=sqrt_enkf filter.members=10 filter.inflation=1.02 filter.rotate=true runs=12]
    - [0.65, scenario=lorenz63 filter=enkf filter.members=10 filter.inflation=1.04 runs=36]
    - [0.56, scenario=lorenz63 filter=enkf filter.members=100 filter.inflation=1.01 runs=12]
    - [0.54, scenario=lorenz63 filter=enkf_n filter.members=10 filter.rotate=true runs=12]
    - [0.31, scenario=lorenz63 filter=ienks filter.members=10 filter.lag=1 filter.inflation=1.02 filter.rotate=true runs=12]
    # A few runs lose the truth, so this mean needs many for a standard error of 2%.
    - [0.38, scenario=lorenz63 filter=bootstrap_pf filter.members=100 filter.regularisation=2.4 filter.threshold=0.3 runs=360]
    - [0.28, scenario=lorenz63 filter=bootstrap_pf filter.members=800 filter.regularisation=0.9 filter.threshold=0.2 runs=12]
    # Anderson (2010)
    - [0.87, scenario=lorenz63 model.substeps=12 observation.sigma=2.828427 filter=enkf_n filter.members=20 filter.rotate=true runs=12]
    - [0.94, scenario=lorenz63 model.substeps=12 observation.sigma=2.828427 filter=rhf filter.members=50 filter.inflation=0.95 filter.rotate=true runs=12]
    # Sakov and Oke (2008); Bocquet and Sakov (2014)
    - [0.95, scenario=lorenz96 filter=optimal_interpolation]
    - [0.41, scenario=lorenz96 filter=var3d filter.xB=0.02]
    - [0.18, scenario=lorenz96 filter=enkf_n filter.members=24 filter.xN=2 filter.rotate=true]
    - [0.216, scenario=lorenz96 filter=enks filter.members=24 filter.inflation=1.02 filter.lag=10]
    - [0.31, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=ienks filter.members=20 filter.lag=4 filter.finite_size=true filter.xN=2]
    - [0.46, scenario=lorenz96 model.substeps=12 steps=1000 scenario.burn_in=100 filter=ienks filter.members=25 filter.lag=1 filter.finite_size=false filter.inflation=1.2 filter.rotate=true]
    # Tödter and Ahrens (2015)
    - [0.44, scenario=lorenz96_laplace filter=letkf filter.members=20 filter.inflation=adaptive filter.half_width=9.1 filter.rotate=true]
    - [0.44, scenario=lorenz96_laplace filter=letkf filter.members=40 filter.inflation=1.04 filter.half_width=9.1 filter.rotate=true]
    - [0.57, scenario=lorenz96_laplace filter=lnetf filter.members=40 filter.inflation=1.1 filter.error_inflation=2.5 filter.half_width=9.1 filter.rotate=true]
    # Wilks (2005)
    - [0.93, scenario=lorenz96_two_scale filter=climatology]
    - [0.39, scenario=lorenz96_two_scale filter=var3d filter.xB=2]
    - [0.27, scenario=lorenz96_two_scale filter=enkf_n filter.members=20]
    # Bocquet and Farchi (2019), whose runs have 20,000 readings
    - [1.3, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=climatology runs=3]
    - [0.5, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=optimal_interpolation runs=3]
    - [0.115, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=sqrt_enkf filter.members=20 filter.inflation=adaptive filter.rotate=true runs=3]
    - [0.14, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=letkf filter.members=6 filter.half_width=25 filter.inflation=adaptive filter.rotate=true runs=3]
    - [0.11, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=letkf filter.members=16 filter.half_width=51 filter.inflation=adaptive filter.rotate=true runs=3]
    # Sakov and Oke (2008)
    - [0.64, scenario=quasi_geostrophic filter=letkf filter.members=25 filter.inflation=1.04 filter.half_width=18.2]
    - [0.62, scenario=quasi_geostrophic filter=serial_enkf filter.members=25 filter.inflation=1.04 filter.half_width=18.2]
    - [0.52, scenario=quasi_geostrophic filter=letkf filter.members=45 filter.inflation=1.02 filter.half_width=18.2]
  soft:
    # 4D-Var with B = xB times the climate's covariance
    - [0.46, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=var4d filter.lag=1 filter.xB=0.2 filter.background=null]
    - [0.39, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=var4d filter.lag=2 filter.xB=0.1 filter.background=null]
    - [0.37, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=var4d filter.lag=4 filter.xB=0.02 filter.background=null]
    # and with B = xB I, which comes far nearer to these figures
    - [0.46, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=var4d filter.lag=1 filter.xB=0.2 filter.background=1]
    - [0.39, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=var4d filter.lag=2 filter.xB=0.1 filter.background=1]
    - [0.37, scenario=lorenz96 model.substeps=4 steps=1000 scenario.burn_in=100 filter=var4d filter.lag=4 filter.xB=0.02 filter.background=1]
    - [0.42, scenario=lorenz96 model.substeps=8 steps=1000 scenario.burn_in=100 filter=ienks filter.members=10 filter.lag=1 filter.finite_size=false filter.half_width=12 filter.inflation=1.07]
    - [0.45, scenario=lorenz96_laplace filter=lnetf filter.members=80 filter.inflation=1.1 filter.error_inflation=1.6 filter.half_width=9.1 filter.rotate=true]
    # DAPPER itself lost the truth for a while in 3 runs of 11 with this, of 1,000 readings each.
    - [0.44, scenario=lorenz96_laplace filter=letkf filter.members=20 filter.inflation=1.04 filter.half_width=9.1 filter.rotate=true]
    # With each of these it lost the truth in at least a third of its runs, of 3,000 readings.
    - [0.115, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=sqrt_enkf filter.members=20 filter.inflation=1.03 filter.rotate=true runs=3]
    - [0.14, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=letkf filter.members=6 filter.half_width=25 filter.inflation=1.06 filter.rotate=true runs=3]
    - [0.11, scenario=kuramoto_sivashinsky steps=3000 scenario.reference_members=25 filter=letkf filter.members=16 filter.half_width=51 filter.inflation=1.02 filter.rotate=true runs=3]
