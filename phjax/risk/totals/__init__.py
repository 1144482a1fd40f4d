"""The total of a period's claims, by FFT and by simulation."""
