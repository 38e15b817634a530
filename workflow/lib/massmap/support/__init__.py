"""What every layer needs: arrays, units, compiled kernels, the machine and progress."""
