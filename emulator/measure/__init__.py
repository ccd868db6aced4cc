"""From one flat record a request to statistics, metrics and the result."""
