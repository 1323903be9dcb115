"""From TOML to a validated description of a job."""
