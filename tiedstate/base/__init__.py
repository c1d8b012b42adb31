"""What every layer needs: errors, files, the cache, progress, threads and compilation."""
