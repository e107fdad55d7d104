"""One data file a board. `host_tools.devices.boards` reads them; a board gets its own as `board.json`."""
