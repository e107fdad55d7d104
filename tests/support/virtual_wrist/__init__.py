"""A wrist with no hardware: `parts` runs beside the firmware; the rest joins it to Bumble and bleak."""
