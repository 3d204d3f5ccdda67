"""The compiled loops behind the parts."""
