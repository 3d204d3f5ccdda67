title: The Kalman family on Lorenz-96
sweeps:
  - scenario=lorenz96 filter=enkf,sqrt_enkf,denkf,enkf_n,letkf,serial_enkf,climatology
  - scenario=lorenz96_sparse filter=enkf,sqrt_enkf filter.inflation=1.0,1.1,1.25,1.5
  - scenario=lorenz96_sparse filter=letkf,serial_enkf
published:
  label: DAPPER
  source: measured with DAPPER 1.8.1, three seeds of 3000 cycles, at its own settings
  score: rmse
  values:
    - [0.220, scenario=lorenz96 filter=enkf]
    - [0.179, scenario=lorenz96 filter=sqrt_enkf]
    - [0.182, scenario=lorenz96 filter=denkf]
    - [0.220, scenario=lorenz96 filter=enkf_n]
    - [0.219, scenario=lorenz96 filter=letkf]
    - [0.225, scenario=lorenz96 filter=serial_enkf]
    - [3.63, scenario=lorenz96 filter=climatology]
    - [0.77, scenario=lorenz96_sparse filter=letkf]
    - [0.75, scenario=lorenz96_sparse filter=serial_enkf]
