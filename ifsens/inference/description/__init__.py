"""What was done to which data, in finished words for the summary, the report and the plots."""
