"""When requests arrive, and what they ask for."""
