"""Stores behind a URL: `web` reads them from a web server, and `bucket` from S3 or GCS."""
