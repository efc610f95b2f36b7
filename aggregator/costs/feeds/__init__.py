"""Where a running market gets its prices: files, the web, or a fixed tariff."""
