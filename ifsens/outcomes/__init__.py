"""How the outcome was observed. Each kind of outcome has a file."""
