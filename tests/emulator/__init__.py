"""Runs the `.cu` sources on the CPU, behind a stand-in for the part of CuPy that is used."""
