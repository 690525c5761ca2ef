"""How work runs: compiling, vector lanes, threads, tasks and caches."""
