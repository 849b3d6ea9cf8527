"""Solutions, as users see them, and what is recorded for them."""
