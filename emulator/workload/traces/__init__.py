"""Request traces: from lines of text to reads in order of time."""
