"""What every other part uses: arrays, errors and notes, progress, threads, whole files, t and F."""
