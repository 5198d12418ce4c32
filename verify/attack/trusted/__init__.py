"""The interpreter that alone can call a statement false. It imports no heuristic."""
