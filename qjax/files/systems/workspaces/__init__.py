"""Files of named arrays: MATLAB, Octave and NumPy."""
