"""What a subject checks: the card, the maker's certificate and the ledger. It needs no TPM."""
