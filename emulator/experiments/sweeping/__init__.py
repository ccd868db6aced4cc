"""Runs a grid of scenarios, and compares its points with each other."""
