"""What the aggregator has stored: prices, reports, sessions and bills, in SQL."""
