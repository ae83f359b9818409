"""The observation operator H, and the search for each observation's cell."""
