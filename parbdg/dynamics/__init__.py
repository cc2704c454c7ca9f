"""The Gross-Pitaevskii equation in time, from the state and the modes of a result."""
