"""`fit`: the data, the search for the best model, and its errors."""
