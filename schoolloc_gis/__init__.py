"""Where to open, close, grow or shrink schools, given how families choose them."""
