"""From a command line to stored results: plan the jobs, run them on all cores, resume."""
