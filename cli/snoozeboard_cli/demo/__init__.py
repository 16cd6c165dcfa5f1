"""The demo, and the synthetic records that it uses."""
