"""The command that learns a corridor from its history, and shows what was learnt."""
