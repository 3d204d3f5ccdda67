"""`filterbench export`: a twin experiment's readings as a detector file."""
