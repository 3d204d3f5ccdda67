"""Scores: collectors that watch the loop, and statistics over runs."""
