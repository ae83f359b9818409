"""The settings of a whole run, and how they are loaded."""
