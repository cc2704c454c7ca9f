"""The ground state: the lowest energy at fixed norm and magnetization."""
