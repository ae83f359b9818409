"""A reader for each format of observation file. `formats` chooses among them."""
