"""What every layer needs: errors, limits, arrays, compiling, threads, progress and output."""
