"""Each command under its own name, and the set-up, sizing and stopping that they share."""
