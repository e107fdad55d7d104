"""Virtual parts that misbehave as the real ones do. They run on any MicroPython, and on CPython."""
