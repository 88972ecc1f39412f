"""The audit of the papers' printed tables and conclusions."""
