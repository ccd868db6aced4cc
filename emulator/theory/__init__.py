"""From a scenario to the queue that it amounts to, its bounds, and the verdict on a run."""
