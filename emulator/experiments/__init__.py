"""The things that one does with a scenario: run it, sweep it, plan it and fit it."""
