"""The localized ensemble covariance, and the routes to its products."""
