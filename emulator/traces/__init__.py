"""Measurements that users bring: request traces, and service times."""
