"""Readers of users' files. Each gives what the file means, or an error that names the cause."""
