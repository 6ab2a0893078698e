"""`run`: wires the centre's parts together and supervises them."""
