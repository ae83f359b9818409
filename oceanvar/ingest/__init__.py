"""From files of observations to rows of the table."""
