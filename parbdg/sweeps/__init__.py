"""One case at several values of one key, in memory or with a result file for each."""
