title: Four filters on three models, with equal members and tuned alike
board: leaderboard
sweeps:
  - scenario=i155_high,nasch,lorenz96 filter=enkf,sqrt_enkf,local_enkf,apf filter.members=100 runs=4 keep.runs=1
rivals: 1
remarks:
  - - >-
      Most of mm_enkf's lead comes from knowing more, since it alone estimates the bridge's damage. Over 30 runs its
      BEEQ is 24% below that of the best rival, and 8% once the rivals may estimate damage too (filter.estimate=[damage]).
    - scenario=i155_high filter=mm_enkf filter.members=100
