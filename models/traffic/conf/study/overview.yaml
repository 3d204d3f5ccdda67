title: Four filters on three models, with equal members and tuned alike
board: leaderboard
sweeps:
  - scenario=i155_high,nasch,lorenz96 filter=enkf,sqrt_enkf,local_enkf,apf filter.members=100 keep.runs=1
rivals: 1
