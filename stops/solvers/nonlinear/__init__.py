"""Newton's method, for users' residuals and for the library's own."""
