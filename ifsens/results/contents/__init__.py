"""What the summary and the report say, by topic, as text in no particular format."""
