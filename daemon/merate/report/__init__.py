"""Results for people to read: the tables of the 1975 report, plots, and the page that holds them."""
