"""What `make prove` runs: the proofs about the shipped trustee, from the model down to the C."""
