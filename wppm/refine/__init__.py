"""The Marquardt driver, starting values, uncertainties and diagnostics."""
