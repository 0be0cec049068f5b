"""`merate install`: which files go where, how they are placed, and telling the system of them."""
