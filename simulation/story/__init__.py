"""Stories: a street and what happens on it, played on the world."""
