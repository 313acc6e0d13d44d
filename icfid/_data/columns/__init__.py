"""Single columns: what each means, and what is missing or suspect in it."""
