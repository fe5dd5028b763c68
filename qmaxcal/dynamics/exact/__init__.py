"""Evolution with no sampling."""
