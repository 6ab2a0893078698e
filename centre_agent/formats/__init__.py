"""Files that other programs read and write, converted at the edge."""
