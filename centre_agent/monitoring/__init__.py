"""Whether the network and the centre are well, and what an operator must see to."""
