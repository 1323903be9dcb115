"""`wppm init`: a first config from a pattern and its phases."""
