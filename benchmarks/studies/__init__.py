"""The studies that calibration.py runs, where they need more than a few lines."""
