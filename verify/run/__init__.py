"""Running proofs: the library's calls, the jobs of a model, and the processes that do them.

It may use every room but `compose` and `cli`.
"""
