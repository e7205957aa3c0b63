"""What is read off an analysis: tipping points, contours, benchmarks, E-values and risk curves."""
