"""From the latencies of a real store to the service time and overhead that explain them."""
