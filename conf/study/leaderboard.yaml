title: Every filter on every quick scenario, each tuned by the same rule
board: leaderboard
