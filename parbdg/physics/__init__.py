"""The energy as a sum of terms, its Hessians, and a case on its grids."""
