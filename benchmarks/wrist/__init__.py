"""What the receiver costs on the wrist. `baseline`, `counting` and `driving` run on MicroPython."""
