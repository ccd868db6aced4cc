"""A base class that is left out of the compilation."""


class Extensible:
    """Lets a program set attributes of its own on a compiled object, and refer to it weakly."""
