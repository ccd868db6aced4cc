"""Predictions for real stores with emulated disks, and how they turn out."""
