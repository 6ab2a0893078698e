"""The operator's pages, and the routes for monitoring."""
