title: Filters on every quick scenario, each tuned by the same search
board: leaderboard
rivals: 3
yardsticks: [enkf, local_enkf]
