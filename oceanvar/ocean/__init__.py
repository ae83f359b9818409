"""The ocean's state, and seawater."""
