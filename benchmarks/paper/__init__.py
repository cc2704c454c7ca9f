"""The paper's tables, figures and timings, and the reference spectra."""
