"""The error-correcting codes."""
