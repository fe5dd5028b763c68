"""Our own studies, which ask what the paper does not."""
