"""What every package needs: errors, limits, digests, files, text and random streams."""
