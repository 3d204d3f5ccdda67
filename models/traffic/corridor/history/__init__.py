"""What past days of a corridor's stations teach: its usual day, and how it departs from that."""
