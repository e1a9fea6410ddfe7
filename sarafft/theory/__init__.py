"""What a result is compared with: predictions, covariances and significance. Nothing here reads data."""
