"""Monthly invoices: drawn up from the ledger, numbered without gaps, and never changed."""
