"""Results for people: tables in the terminal, plots, and the HTML page."""
