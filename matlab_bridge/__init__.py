"""The model file and the MATLAB package that reads it."""
