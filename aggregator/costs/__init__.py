"""From an operator's prices to the cost of each unit in each slot."""
