"""The trustee's host: it makes, runs, repairs and removes the trustee, and keeps the ledger."""
