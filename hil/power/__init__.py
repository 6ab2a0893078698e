"""Power cuts on a simulated card, judged against a ledger of their own."""
