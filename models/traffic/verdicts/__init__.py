"""Which bridges carry traffic: bottlenecks from the stations' readings, and the verdicts."""
