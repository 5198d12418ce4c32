"""The Horn-clause engine. It is compiled with mypyc, and runs the same without."""
