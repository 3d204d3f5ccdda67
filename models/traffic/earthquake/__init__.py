"""From an earthquake to the damage of bridges."""
