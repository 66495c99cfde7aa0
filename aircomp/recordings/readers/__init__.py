"""One module for each kind of file. Each makes a `Source` of it."""
