"""Models made of several texts: interfaces, exports and the bundled models.

It may use every room but `cli`.
"""
