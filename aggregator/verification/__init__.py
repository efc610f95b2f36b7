"""`verify`: the ledger's prices, bills and dividends, worked out again."""
