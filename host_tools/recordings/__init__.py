"""Files that users bring or keep, and the path from them to decoded packets."""
