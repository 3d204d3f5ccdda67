"""`filterbench live`: estimation from a detector file as it grows."""
