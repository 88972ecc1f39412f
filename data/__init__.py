"""Case files and the figures that the papers print."""
