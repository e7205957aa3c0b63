"""Whom an estimate is about. Each kind of population has a file."""
