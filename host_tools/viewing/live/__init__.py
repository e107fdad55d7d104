"""The live map: `tracking` solves, `state` describes, `server` serves, and `page/` draws."""
