"""Predictions for a real OpenStack Swift cluster, and how they turn out."""
